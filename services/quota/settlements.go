package quota

import "sync"

// maxSettlements bounds the goroutines that a slow Redis can hold for one service.
const maxSettlements = 10_000

// settlements sends costs and refunds to Redis behind their requests. A nil
// *settlements is for a store that never blocks, and settles at once.
type settlements struct {
	mu      sync.Mutex
	pending int
	latest  map[string]chan struct{} // by key; closed when that settlement and all before it have ended
	running sync.WaitGroup
}

func newSettlements() *settlements { return &settlements{latest: map[string]chan struct{}{}} }

// run starts settle and does not wait for it. It returns false if there is no room.
func (s *settlements) run(key string, settle func()) bool {
	if s == nil {
		settle()
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending >= maxSettlements {
		return false
	}
	s.pending++
	previous := s.latest[key]
	done := make(chan struct{})
	s.latest[key] = done
	s.running.Go(func() {
		defer s.end(key, done)
		settle()
		if previous != nil {
			<-previous
		}
	})
	return true
}

func (s *settlements) end(key string, done chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending--
	if s.latest[key] == done {
		delete(s.latest, key)
	}
	close(done)
}

// await waits for the key's settlements so far, so that a request, a look-up or a
// reset finds them counted. They run side by side, so the store's timeout bounds the wait.
func (s *settlements) await(key string) {
	if s == nil {
		return
	}
	s.mu.Lock()
	done := s.latest[key]
	s.mu.Unlock()
	if done != nil {
		<-done
	}
}

// Close waits for every settlement. The gateway closes the store only afterwards.
func (s *settlements) Close() error {
	s.running.Wait()
	return nil
}
