package nethttp

import (
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/internal/budget"
)

// A client that has kept the gateway waiting for its body for slowAfter loses
// its memory as soon as another request waits for it. slowAfter is well below
// budget.MaxWait, so that the other request is still there.
const (
	slowAfter    = time.Second
	slowInterval = 250 * time.Millisecond
)

// evictIfSlow watches a body that is being read whole. It returns the function
// that stops it.
func (b *body) evictIfSlow(lease *budget.Lease) (stop func()) {
	done := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		ticker := time.NewTicker(slowInterval)
		defer ticker.Stop()
		var waited time.Duration
		for {
			select {
			case <-done:
				return
			case <-ticker.C:
			}
			if !b.reading.Load() {
				continue // the wait for the budget is not the client's fault
			}
			waited += slowInterval
			if waited >= slowAfter && lease.Contended() {
				b.evicted.Store(true)
				b.interrupt()
			}
		}
	})
	return func() {
		close(done)
		watcher.Wait() // the writer must not be used after the handler
	}
}
