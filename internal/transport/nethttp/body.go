package nethttp

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/budget"
	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// firstBuffer is the most that a client is given before it has sent anything.
const firstBuffer = 4 << 10

// body is a request body that policies can look into and the target still
// reads whole. Its methods accept a nil *body where that is said.
type body struct {
	source io.ReadCloser
	call   *Call

	mu       sync.Mutex // held while source is read
	kept     []byte     // the start of the body
	offset   int        // how much of kept the target has read
	consumed bool       // the target has read beyond kept

	eof          atomic.Bool
	failure      atomic.Pointer[error]
	finished     atomic.Bool // the request has ended
	wasReadAhead atomic.Bool
	reading      atomic.Bool // keep waits for the client
	evicted      atomic.Bool // it came slowly while others waited for its memory
}

// unread says whether some of the body is still with the client. b may be nil.
func (b *body) unread() bool { return b != nil && !b.eof.Load() }

// err returns why the body could not be read, or nil. b may be nil.
func (b *body) err() error {
	if b == nil || b.failure.Load() == nil {
		return nil
	}
	return *b.failure.Load()
}

// read reads from the client, who may pause until the deadline.
func (b *body) read(p []byte, deadline time.Time) (int, error) {
	switch {
	case b.eof.Load():
		return 0, io.EOF
	case b.err() != nil:
		return 0, b.err()
	case b.finished.Load():
		return 0, io.ErrClosedPipe
	}
	if b.call.handler.Stall > 0 {
		_ = b.call.writer.control.SetReadDeadline(deadline) // our own server has deadlines
		b.interruptIfShuttingDown()
	}
	n, err := b.source.Read(p)
	if errors.Is(err, io.EOF) {
		b.eof.Store(true)
	} else if err != nil {
		b.failure.Store(&err)
	}
	return n, err
}

// interruptIfShuttingDown ends any read once the gateway has given up on its requests.
func (b *body) interruptIfShuttingDown() {
	if b.call.handler.Engine.WaitLimit.Closed() {
		b.interrupt()
	}
}

func (b *body) interrupt() {
	_ = b.call.writer.control.SetReadDeadline(time.Now().Add(-time.Second)) // without deadlines, the read goes on
}

// watchShutdown keeps a client that is still sending from holding up its own
// 503. It returns the function that stops it.
func (b *body) watchShutdown(ctx context.Context) (stop func()) {
	done := make(chan struct{})
	cancel := context.AfterFunc(ctx, func() {
		b.interruptIfShuttingDown()
		close(done)
	})
	return func() {
		if !cancel() {
			<-done // the writer must not be used after the handler
		}
	}
}

func (b *body) deadline() time.Time { return time.Now().Add(b.call.handler.Stall) }

// lease returns what kept is counted in.
func (b *body) lease() *budget.Lease {
	lease := b.call.Exchange.Body().Lease()
	if b.call.request.ContentLength > budget.Small {
		lease.ExpectLarge()
	}
	return lease
}

// growth returns the bytes by which kept must grow before more is read. It
// follows what has arrived, so that declaring a large body takes no memory.
func (b *body) growth(limit int64) int64 {
	size := int64(cap(b.kept))
	if int64(len(b.kept)) < size {
		return 0
	}
	if declared := b.call.request.ContentLength; declared >= size {
		limit = min(limit, declared)
	}
	return min(max(size, firstBuffer)-1, limit-size) + 1 // one byte past the limit shows whether it ends there
}

// keep grows kept, and reads more of the body into it.
func (b *body) keep(growth int64, deadline time.Time) error {
	if growth >= budget.Small {
		b.call.handler.yieldToOthers()
	}
	if growth > 0 {
		grown := make([]byte, len(b.kept), int64(cap(b.kept))+growth)
		copy(grown, b.kept)
		b.kept = grown
	}
	b.reading.Store(true)
	n, err := b.read(b.kept[len(b.kept):cap(b.kept)], deadline)
	b.reading.Store(false)
	b.kept = b.kept[:len(b.kept)+n]
	return err
}

// all returns the whole body, which must arrive within one stall's time.
func (b *body) all(limit int64) ([]byte, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.consumed {
		return nil, errors.New("the target has read the body already")
	}
	lease := b.lease()
	if declared := b.call.request.ContentLength; declared < 0 || declared > firstBuffer {
		stop := b.evictIfSlow(lease)
		defer stop()
	}
	deadline := b.deadline()
	for {
		if int64(len(b.kept)) > limit {
			return nil, pipeline.ErrTooLarge
		}
		if b.eof.Load() {
			return slices.Clip(b.kept), nil
		}
		growth := b.growth(limit)
		if err := lease.Add(b.call, growth); err != nil {
			return nil, err
		}
		err := b.keep(growth, deadline)
		if errors.Is(err, os.ErrDeadlineExceeded) && b.evicted.Load() {
			return nil, budget.ErrExhausted
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
	}
}

// Read gives the target the body from its first byte.
func (b *body) Read(p []byte) (int, error) {
	transfer := b.call.transfer
	transfer.BeginClientWait()
	n, err := b.readForTarget(p)
	transfer.EndClientWait()
	if b.eof.Load() {
		transfer.UploadEnded()
	}
	return n, err
}

func (b *body) readForTarget(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.offset < len(b.kept) {
		n := copy(p, b.kept[b.offset:])
		b.offset += n
		return n, nil
	}
	n, err := b.read(p, b.deadline())
	b.consumed = b.consumed || n > 0
	return n, err
}

// Close leaves the closing to net/http.
func (*body) Close() error { return nil }

// startReadAhead reads the body while the request waits, because net/http
// notices that a client has hung up only once the body has been read. It
// returns the function that stops it. b may be nil.
func (b *body) startReadAhead() (stop func()) {
	if !b.unread() {
		return func() {}
	}
	var stopped atomic.Bool
	limit := b.call.Exchange.Plan.MaxBody
	lease := b.lease()
	go func() {
		for more := true; more; {
			more = b.readAhead(&stopped, lease, limit)
		}
	}()
	return func() { stopped.Store(true) }
}

// readAhead reads one more piece, and returns false once it should read no more.
func (b *body) readAhead(stopped *atomic.Bool, lease *budget.Lease, limit int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if stopped.Load() || b.consumed || int64(len(b.kept)) > limit {
		return false
	}
	growth := b.growth(limit)
	if growth > 0 && !lease.TryAdd(growth) {
		return false
	}
	b.wasReadAhead.Store(true)
	return b.keep(growth, b.deadline()) == nil
}

// release ends the use of the body. b may be nil.
func (b *body) release() {
	if b != nil {
		b.finished.Store(true)
	}
}
