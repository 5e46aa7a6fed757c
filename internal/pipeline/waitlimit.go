package pipeline

import "sync/atomic"

// WaitLimit counts and bounds the requests that wait in all queues together. It
// outlives reloads.
type WaitLimit struct {
	limit   int64
	waiting atomic.Int64
	// Dry runs are counted apart, so that they never crowd out a real request.
	dryRunWaiting atomic.Int64
	closed        atomic.Bool
	done          chan struct{}
}

// NewWaitLimit returns a limit of so many waiting requests.
func NewWaitLimit(limit int64) *WaitLimit {
	return &WaitLimit{limit: limit, done: make(chan struct{})}
}

// Waiting returns the number of requests that wait.
func (l *WaitLimit) Waiting() int64 { return l.waiting.Load() }

func (l *WaitLimit) hasRoom() bool { return l.waiting.Load() < l.limit }

// Close answers 503 to every request that waits or would wait.
func (l *WaitLimit) Close() {
	if !l.closed.Swap(true) {
		close(l.done)
	}
}

// Closed says whether the gateway has given up on the requests that are left.
func (l *WaitLimit) Closed() bool { return l.closed.Load() }
