package quota

import (
	_ "embed" // for the script
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
	"github.com/sluice-gateway/sluice/services/internal/redis"
)

//go:embed quota.lua
var quotaLua string

var quotaScript = redis.NewScript(quotaLua)

// believed is how long a node refuses a spent quota without asking Redis. It
// is short, because a refund on another node can open the quota again.
const believed = int64(time.Second)

// note is what a node knows of one key, besides its copy of the count.
type note struct {
	used, reset, until int64 // a count that left no room, and how long to believe it
	refunded           int64 // when a refund last reached Redis
	refunds, since     int64 // how many there have been lately
	flushing           bool  // a timer will give the held grants back
	carry, carryUntil  int64 // the weight that passed during an outage, for Redis to add
}

// grant is weight that Redis has counted.
type grant struct {
	weight, used, at, reset int64
	last                    bool // it left no room for another of its weight
	giveBack                func()
}

type noteEntry = keytable.Entry[note, []grant]

// shared is a quota whose counts are in Redis. Its memory quota follows them,
// and carries on from there when Redis fails.
type shared struct {
	local  *memory
	client atomic.Pointer[redis.Client]
	notes  *keytable.Map[note, []grant]

	flushes sync.RWMutex // read-locked while held refunds are on their way, so that Close can wait
}

func newShared(local *memory) *shared {
	return &shared{local: local, notes: keytable.New(local.clock, func(n *note, held *[]grant) int64 {
		if held != nil && len(*held) > 0 {
			return local.now() + 1
		}
		return max(n.until+believed, n.since+believed, n.refunded+believed, n.carryUntil)
	})}
}

// edit changes a key's note, unless there is no room for one.
func (s *shared) edit(ref keytable.Ref, change func(e *noteEntry)) {
	var e noteEntry
	s.notes.Lock(&e, ref, s.local.now())
	defer e.Unlock()
	if !e.Overflowed() {
		change(&e)
	}
}

func (s *shared) take(now int64, a ask) services.Verdict {
	client, p, ref := s.client.Load(), s.local.period.Load(), s.notes.Ref(a.key)
	if client.Down() {
		return s.without(client, ref, now, a, true)
	}
	g, spent, err := s.decide(client, ref, now, a)
	if spent && s.flush(ref) { // what this node held back may have been in the way
		g, spent, err = s.decide(client, ref, now, a)
	}
	if err != nil {
		// A script that was sent may have run, and nothing is counted twice.
		return s.without(client, ref, now, a, errors.Is(err, redis.ErrDown))
	}
	v := a.verdict(p, !spent, g.used, p.length(now), time.Duration(g.reset-now))
	if !spent {
		v.Refund = func() { s.refund(ref, g) }
	}
	return v
}

func (s *shared) decide(client *redis.Client, ref keytable.Ref, now int64, a ask) (g grant, spent bool, err error) {
	g, spent, carry := s.screen(ref, now, a)
	if g.weight > 0 || spent {
		return g, spent, nil
	}
	return s.ask(client, ref, now, a, carry)
}

// screen answers without Redis if it can: with a grant that is held here, or
// with the knowledge that the quota is spent. Once that is old, one request
// asks Redis for all.
func (s *shared) screen(ref keytable.Ref, now int64, a ask) (g grant, spent bool, carry int64) {
	e, ok := s.notes.Find(ref, now)
	if !ok {
		return g, false, 0
	}
	defer e.Unlock()
	if held := e.Extra(); held != nil {
		if i := slices.IndexFunc(*held, func(g grant) bool {
			return g.weight == a.weight && g.used <= a.allow && now < min(g.reset, g.at+believed)
		}); i >= 0 {
			g = (*held)[i]
			*held = slices.Delete(*held, i, i+1)
			return g, false, 0
		}
	}
	n := e.Value
	if a.weight > a.allow-n.used && now < n.reset {
		if now < n.until {
			return grant{used: n.used, reset: n.reset}, true, 0
		}
		n.until = now + believed
	}
	if now < n.carryUntil {
		carry = n.carry
	}
	n.carry, n.carryUntil = 0, 0
	return g, false, carry
}

func (s *shared) ask(client *redis.Client, ref keytable.Ref, now int64, a ask, carry int64) (g grant, spent bool, err error) {
	p, key := s.local.period.Load(), client.Key(a.key)
	run := func(receipt, carry int64) ([]int64, error) {
		reply, err := client.Run(quotaScript, []string{key, key + ":r"}, p.arguments(now, a, receipt, carry)...)
		return reply.Numbers, err
	}
	reply, err := run(0, carry)
	if err != nil {
		return g, false, err
	}
	spent, g = reply[0] == 0, grant{weight: a.weight, used: reply[1], at: now, reset: now + reply[2]*int64(time.Microsecond)}
	g.last = a.weight > a.allow-g.used
	undo := s.local.follow(now, a, !spent, counter{g.reset, g.used})
	g.giveBack = func() {
		undo()
		_, _ = run(reply[3], 0) // while Redis is down the count stays, which errs on the strict side
		s.edit(ref, func(e *noteEntry) { e.Value.reset, e.Value.refunded = 0, e.Now })
	}
	if spent || g.used >= a.allow {
		s.edit(ref, func(e *noteEntry) {
			if n := e.Value; n.refunded <= now { // or else the reply is out of date
				n.used, n.reset, n.until = g.used, g.reset, min(g.reset, now+believed)
			}
		})
	} else if e, ok := s.notes.Find(ref, now); ok {
		e.Value.reset = 0
		e.Unlock()
	}
	return g, spent, nil
}

// without decides while Redis is down. With carry, a pass is added to Redis's
// count at the key's next request after the outage.
func (s *shared) without(client *redis.Client, ref keytable.Ref, now int64, a ask, carry bool) services.Verdict {
	switch client.OnError {
	case redis.Allow:
		return services.Verdict{}
	case redis.Deny:
		return services.Verdict{Fault: redis.Unavailable}
	default:
	}
	v := s.local.take(now, a)
	if refund, until := v.Refund, now+int64(v.Usage.Reset); refund != nil && carry {
		add := func(weight int64) {
			s.edit(ref, func(e *noteEntry) {
				if e.Value.carryUntil <= now {
					e.Value.carry = 0
				}
				e.Value.carry, e.Value.carryUntil = max(0, e.Value.carry+weight), until
			})
		}
		add(a.weight)
		v.Refund = func() {
			refund()
			add(-a.weight)
		}
	}
	return v
}

// arguments returns the script's. For months it lists the ends of the windows
// around this node's time, and Redis's clock picks among them.
func (p *period) arguments(now int64, a ask, receipt, carry int64) []string {
	start := int64(-1)
	if !p.start.IsZero() {
		start = p.start.UnixMicro()
	}
	args := []string{redis.Number(a.allow), redis.Number(a.weight), redis.Number(p.span() / 1000), redis.Flag(p.rolling), redis.Number(receipt), redis.Number(start), redis.Number(carry)}
	if p.unit == Month {
		begin, end := p.around(now)
		_, next := p.around(end)
		args = append(args, redis.Number(begin/1000), redis.Number(end/1000), redis.Number(next/1000))
	}
	return args
}

func (s *shared) report() services.Report { return s.client.Load().Report(s.local.report()) }
