package nethttp

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// maxReadAhead bounds the bodies held for all waiting requests together.
const maxReadAhead = 64 << 20

// body is a request body that policies can look into and the target still
// reads whole. Its methods accept a nil *body where that is said.
type body struct {
	source io.ReadCloser
	call   *Call

	mu       sync.Mutex // held while source is read
	kept     []byte     // the start of the body
	offset   int        // how much of kept the target has read
	consumed bool       // the target has read beyond kept

	eof            atomic.Bool
	failure        atomic.Pointer[error]
	finished       atomic.Bool  // the request has ended
	readAheadBytes atomic.Int64 // against maxReadAhead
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
		_ = b.call.writer.control.SetReadDeadline(time.Now().Add(-time.Second))
	}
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

// keep reads more of the body into kept.
func (b *body) keep(deadline time.Time) error {
	b.kept = slices.Grow(b.kept, 512)
	n, err := b.read(b.kept[len(b.kept):cap(b.kept)], deadline)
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
	deadline := b.deadline()
	for {
		if int64(len(b.kept)) > limit {
			return nil, pipeline.ErrTooLarge
		}
		if b.eof.Load() {
			return slices.Clip(b.kept), nil
		}
		if err := b.keep(deadline); err != nil && !errors.Is(err, io.EOF) {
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
	go func() {
		for more := true; more; {
			more = b.readAhead(&stopped, limit)
		}
	}()
	return func() { stopped.Store(true) }
}

// readAhead reads one more piece, and returns false once it should read no more.
func (b *body) readAhead(stopped *atomic.Bool, limit int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	total := &b.call.handler.readAhead
	if stopped.Load() || b.consumed || int64(len(b.kept)) > limit || total.Load() > maxReadAhead {
		return false
	}
	before := cap(b.kept)
	err := b.keep(b.deadline())
	grown := int64(cap(b.kept) - before)
	total.Add(grown)
	b.readAheadBytes.Add(grown)
	if b.finished.Load() {
		b.release()
	}
	return err == nil
}

// release ends the use of the body. b may be nil.
func (b *body) release() {
	if b != nil {
		b.finished.Store(true)
		b.call.handler.readAhead.Add(-b.readAheadBytes.Swap(0))
	}
}
