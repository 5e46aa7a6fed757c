package quota

import (
	"slices"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/services/internal/keytable"
)

// A key with more than floodRefunds refunds within holdFor is being refused by
// a later step. Its refunds then stay on this node for that long, and serve its
// next requests, so that the flood does not reach Redis.
const (
	floodRefunds = 4
	holdFor      = 100 * time.Millisecond
)

// refund never holds the last of a quota, or other nodes would take it for spent.
func (s *shared) refund(ref keytable.Ref, g grant) {
	hold := false
	s.edit(ref, func(e *noteEntry) {
		n := e.Value
		if e.Now-n.since > int64(holdFor) {
			n.since, n.refunds = e.Now, 0
		}
		if n.refunds++; n.refunds <= floodRefunds || g.last {
			return
		}
		held := e.NeedExtra()
		if hold, *held = true, append(*held, g); !n.flushing {
			n.flushing = true
			s.local.clock.AfterFunc(holdFor, func() { s.flush(ref) })
		}
	})
	if !hold {
		g.giveBack()
	}
}

// flush gives a key's held refunds to Redis, and says whether there were any.
func (s *shared) flush(ref keytable.Ref) bool {
	s.flushes.RLock()
	defer s.flushes.RUnlock()
	var grants []grant
	if e, ok := s.notes.Find(ref, s.local.now()); ok {
		if held := e.Extra(); held != nil {
			grants, *held = *held, nil
		}
		e.Value.flushing = false
		e.Unlock()
	}
	giveBack(grants)
	return len(grants) > 0
}

// giveBack sends many refunds at a time, since the client pipelines them.
func giveBack(grants []grant) {
	for batch := range slices.Chunk(grants, 256) {
		var sent sync.WaitGroup
		for _, g := range batch {
			sent.Go(g.giveBack)
		}
		sent.Wait()
	}
}

// Close gives every held refund back, and stops the timers. The gateway closes
// the store only afterwards.
func (s *shared) Close() error {
	s.flushes.Lock()
	defer s.flushes.Unlock()
	var grants []grant
	s.notes.Each(s.local.now(), func(e noteEntry) {
		held := e.Extra()
		grants, *held = append(grants, *held...), nil
	})
	giveBack(grants)
	s.notes.Close()
	return nil
}
