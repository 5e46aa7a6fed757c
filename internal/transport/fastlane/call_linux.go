package fastlane

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/internal/transport/socket"
	"github.com/sluice-gateway/sluice/internal/transport/upstream"
)

// hangupGrace is how long an upstream may take before the lane starts to watch
// for the client's hang-up. Most answer sooner, and then that costs nothing.
const hangupGrace = 100 * time.Millisecond

var errClosedWhileIdle = errors.New("the upstream has closed the idle connection")

// responseBuffer holds part of a response, with room before it for the head that
// the client gets, so that both leave in one write.
type responseBuffer [headroom + 68<<10]byte

const headroom = 4 << 10

var responseBuffers = sync.Pool{New: func() any { return new(responseBuffer) }}

// upstreamCall is one request on one connection to an upstream.
type upstreamCall struct {
	upstreamCallState
	callback func(fd uintptr) bool // onReady, made once for all calls
}

type upstreamCallState struct {
	client   *conn
	conn     *upstream.Conn
	request  []byte // nil once it has been sent
	timeout  time.Duration
	isUpload bool
	probe    bool // make sure that the connection is still open before sending

	headDeadline socket.Instant
	cutShort     bool            // the upstream answered before it had the whole request
	buffer       *responseBuffer // nil until some of the response has come
	received     int
	err          error
	stopWatching func() bool // set once the client's hang-up closes the connection
}

// send sends the request and waits for the first bytes of the response.
func (u *upstreamCall) send() error {
	if u.callback == nil {
		u.callback = u.onReady
	}
	u.headDeadline = u.client.now + u.timeout
	grace := min(u.client.now+hangupGrace, u.headDeadline)
	if set := u.conn.ReadDeadline(); set > grace || set < grace-hangupGrace/2 {
		u.conn.ReadUntil(grace)
	}
	err := u.conn.Raw.Read(u.callback)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		u.watchClient()
		u.conn.ReadUntil(u.headDeadline)
		err = u.conn.Raw.Read(u.callback)
	}
	if err != nil {
		return err
	}
	return u.err
}

// onReady is the RawConn.Read callback. The request is written from within it,
// after the poller has been reset, so the answer's edge cannot be missed and
// no read is made before it has come.
func (u *upstreamCall) onReady(fd uintptr) (done bool) {
	if u.request == nil {
		return u.receive(fd)
	}
	err := u.writeRequest(fd)
	if err != nil && u.isUpload && !errors.Is(err, errClosedWhileIdle) {
		u.cutShort = true
		u.receive(fd) // an upstream that refuses an upload answers, and closes
	}
	if u.received == 0 {
		u.err = err
	}
	return err != nil
}

// receive reads the first bytes of the response. It returns false if none have come yet.
func (u *upstreamCall) receive(fd uintptr) (done bool) {
	buffer := responseBuffers.Get().(*responseBuffer)
	u.received, u.err = socket.Receive(fd, buffer[headroom:])
	if u.received > 0 {
		u.buffer = buffer
		return true
	}
	responseBuffers.Put(buffer)
	return u.err != nil
}

func (u *upstreamCall) writeRequest(fd uintptr) error {
	if u.probe && !socket.IsQuiet(fd) {
		return errClosedWhileIdle
	}
	request := u.request
	u.request = nil
	return u.conn.Send(fd, request, u.timeout)
}

// firstBytes returns what send has received.
func (u *upstreamCall) firstBytes() []byte { return u.buffer[headroom : headroom+u.received] }

// read reads more of the response.
func (u *upstreamCall) read(p []byte, deadline socket.Instant) (int, error) {
	var n int
	if err := u.conn.Raw.Control(func(fd uintptr) { n, u.err = socket.Receive(fd, p) }); err != nil {
		return 0, err
	}
	if n > 0 || u.err != nil {
		return n, u.err
	}
	u.watchClient()
	u.conn.ReadUntil(deadline)
	return u.conn.Read(p)
}

// watchClient makes the client's hang-up end whatever waits on the upstream.
func (u *upstreamCall) watchClient() {
	if u.stopWatching == nil {
		u.stopWatching = context.AfterFunc(u.client.context(), u.conn.Discard)
	}
}

func (u *upstreamCall) hasWaited() bool { return u.stopWatching != nil }

func (u *upstreamCall) releaseBuffer() {
	if u.buffer != nil {
		responseBuffers.Put(u.buffer)
		u.buffer = nil
	}
}

// releaseConn keeps the connection if it is fit for another request.
func (u *upstreamCall) releaseConn(reusable bool) {
	if u.stopWatching != nil && !u.stopWatching() {
		reusable = false
	}
	if reusable && !u.cutShort {
		u.conn.PutIdle(u.client.now)
	} else {
		u.conn.Discard()
	}
	u.conn = nil
}

// finish ends the call, and closes the connection unless it has been released.
func (u *upstreamCall) finish() {
	if u.conn != nil {
		u.releaseConn(false)
	}
	u.releaseBuffer()
	u.upstreamCallState = upstreamCallState{}
}
