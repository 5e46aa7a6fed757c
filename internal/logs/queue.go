package logs

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// maxQueued is how many bytes of lines may wait for a slow log.
	maxQueued = 4 << 20

	flushTimeout = time.Second
)

// Queue stands before a logger that may block. Logging through it never waits, so
// it is safe in a request and under a lock. Lines that do not fit are dropped, and
// a line in their place says how many. It has a goroutine only while lines wait.
type Queue struct {
	target slog.Handler

	mu      sync.Mutex
	waiting []queuedWrite
	bytes   int
	dropped int           // since the last of waiting
	emptied chan struct{} // nil unless writeAll runs
}

type queuedWrite struct {
	write         func()
	bytes         int
	droppedBefore int
}

// NewQueue returns a queue before the target.
func NewQueue(target *slog.Logger) *Queue { return &Queue{target: target.Handler()} }

// Logger returns a logger that writes to the queue.
func (q *Queue) Logger() *slog.Logger { return slog.New(queueHandler{queue: q, target: q.target}) }

// Do queues output that does not go through Logger. It is never dropped.
func (q *Queue) Do(write func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.push(write, 0)
}

// Flush waits until the queue is empty, but gives up on a stuck log after a second.
func (q *Queue) Flush() {
	q.mu.Lock()
	emptied := q.emptied
	q.mu.Unlock()
	if emptied == nil {
		return
	}
	select {
	case <-emptied:
	case <-time.After(flushTimeout):
	}
}

// offer queues a line unless the queue is full.
func (q *Queue) offer(write func(), bytes int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes >= maxQueued {
		q.dropped++
		return
	}
	q.push(write, bytes)
}

// push needs the lock.
func (q *Queue) push(write func(), bytes int) {
	q.waiting = append(q.waiting, queuedWrite{write: write, bytes: bytes, droppedBefore: q.dropped})
	q.bytes += bytes
	q.dropped = 0
	if q.emptied == nil {
		q.emptied = make(chan struct{})
		go q.writeAll()
	}
}

func (q *Queue) writeAll() {
	for {
		next, ok := q.pop()
		if !ok {
			return
		}
		q.write(next)
	}
}

// pop returns false when there is nothing left to write or to report.
func (q *Queue) pop() (next queuedWrite, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case len(q.waiting) > 0:
		next = q.waiting[0]
		q.waiting[0] = queuedWrite{}
		q.waiting = q.waiting[1:]
		q.bytes -= next.bytes
	case q.dropped > 0:
		next.droppedBefore = q.dropped
		q.dropped = 0
	default:
		close(q.emptied)
		q.emptied = nil
		q.waiting = nil
		return next, false
	}
	return next, true
}

func (q *Queue) write(w queuedWrite) {
	// A user's handler that panics loses its line, and must not end the process.
	defer func() { _ = recover() }()
	if w.droppedBefore > 0 {
		slog.New(q.target).Error("the log could not be written fast enough, and has lost lines", "lost", w.droppedBefore)
	}
	if w.write != nil {
		w.write()
	}
}

// queueHandler is a slog.Handler that leaves the writing to a Queue.
type queueHandler struct {
	queue  *Queue
	target slog.Handler
}

func (h queueHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.target.Enabled(ctx, level)
}

func (h queueHandler) Handle(ctx context.Context, record slog.Record) error {
	line, bytes := snapshot(record)
	write := func() { _ = h.target.Handle(ctx, line) } // a log's failure has nowhere to be reported
	h.queue.offer(write, bytes)
	return nil
}

func (h queueHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return queueHandler{queue: h.queue, target: h.target.WithAttrs(attrs)}
}

func (h queueHandler) WithGroup(name string) slog.Handler {
	return queueHandler{queue: h.queue, target: h.target.WithGroup(name)}
}
