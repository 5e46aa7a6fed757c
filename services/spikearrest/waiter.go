package spikearrest

import (
	"github.com/sluice-gateway/sluice/services/internal/keytable"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

// waiter is a request in a queue.
type waiter struct {
	request
	place   *waitqueue.Entry[*waiter]
	arrived int64
	cancel  func(*waiter) bool
	ref     keytable.Ref // its bucket, if the limiter is in memory
}

// Cancel implements services.Waiter.
func (w *waiter) Cancel() bool { return w.cancel(w) }
