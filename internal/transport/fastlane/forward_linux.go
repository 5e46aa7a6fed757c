package fastlane

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

const (
	// brief is how long an upstream may take before the lane starts to watch
	// for the client's hang-up. Most answer sooner, and then that costs nothing.
	brief = 100 * time.Millisecond
	// trusted is how soon after its last response a connection is used again
	// without first making sure that the upstream has not closed it or sent more.
	trusted = 2 * time.Millisecond
)

var errStale = errors.New("the upstream has closed the idle connection")

// buffer holds part of a response, with room before it for the head that the
// client gets, so that both leave in one write.
type buffer [headroom + 68<<10]byte

const headroom = 4 << 10

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// trip is one request on a link.
type trip struct {
	request []byte // nil once it has been sent
	timeout time.Duration
	probe   bool
	buffer  *buffer // nil until some of the response has come
	filled  int
	err     error
	unwatch func() bool // set once the client's hang-up closes the link
}

// ready is the RawConn.Read callback. The request is written from within it,
// after the poller has been reset, so the answer's edge cannot be missed and
// no read is made before it has come.
func (l *link) ready(fd uintptr) (done bool) {
	if l.request != nil {
		if l.probe && !quiet(fd) {
			l.err = errStale
			return true
		}
		request := l.request
		l.request = nil
		l.err = send(fd, l.tcp, request, l.timeout)
		return l.err != nil
	}
	b := buffers.Get().(*buffer)
	if l.filled, l.err = receive(fd, b[headroom:]); l.filled > 0 {
		l.buffer = b
		return true
	}
	buffers.Put(b)
	return l.err != nil
}

// watch makes the client's hang-up end whatever waits on the link.
func (l *link) watch(c *conn) {
	if l.unwatch == nil {
		l.unwatch = context.AfterFunc(c.context(), l.close)
	}
}

func (l *link) arm(c *conn, at time.Duration) {
	l.armed = at
	_ = l.tcp.SetReadDeadline(c.lane.start.Add(at)) // if it is closed, the next read says so
}

// begin sends the request and waits for the first bytes of the response.
func (l *link) begin(c *conn, deadline time.Duration) error {
	if soon := min(c.now+brief, deadline); l.armed > soon || l.armed < soon-brief/2 {
		l.arm(c, soon)
	}
	err := l.raw.Read(l.step)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		l.watch(c)
		l.arm(c, deadline)
		err = l.raw.Read(l.step)
	}
	if err != nil {
		return err
	}
	return l.err
}

// finish returns the link to its pool if it is fit for another request.
func (l *link) finish(c *conn, reusable bool) {
	if l.unwatch != nil && !l.unwatch() {
		reusable = false
	}
	if l.buffer != nil {
		buffers.Put(l.buffer)
	}
	if l.trip = (trip{}); reusable {
		c.pool.put(l, c.now)
	} else {
		l.close()
	}
}

// forward sends the request to its upstream and relays the answer. If it
// writes nothing to the client, it leaves a reply in the exchange.
func (w *workspace) forward() {
	c, x := w.conn, &w.exchange
	if upstream := x.Operation.Upstream; upstream != c.upstream {
		c.upstream, c.pool = upstream, c.lane.pools.get(c.lane, upstream)
	}
	w.writeRequest()
	sent := c.now
	l, err := w.roundTrip()
	c.now = c.lane.now()
	x.UpstreamTime = max(c.now-sent, 1)
	if err == nil {
		var reusable bool
		if reusable, err = w.relay(l, sent+c.upstream.Timeout); l.unwatch != nil {
			c.now = c.lane.now()
		}
		l.finish(c, reusable)
	}
	timeout, _ := errors.AsType[net.Error](err)
	switch {
	case err == nil:
	case x.Status != 0:
		c.fate = closes // which tells the client that the response is cut short
	case c.ctx != nil && c.ctx.Err() != nil:
		x.Leave()
	default:
		x.Fail(pipeline.UpstreamFault(err, timeout != nil && timeout.Timeout()))
	}
}

// roundTrip returns a link on which the response has begun. A request that an
// upstream may have seen is sent again only if it is safe and has no body, and
// only once.
func (w *workspace) roundTrip() (*link, error) {
	c, timeout := w.conn, w.conn.upstream.Timeout
	safe := w.size == w.headSize && (w.method == http.MethodGet || w.method == http.MethodHead || w.method == http.MethodOptions)
	for l := c.pool.take(); ; {
		reused := l != nil
		if !reused {
			var err error
			if l, err = c.pool.dial(c.context(), timeout); err != nil {
				return nil, err
			}
			c.now = c.lane.now()
		}
		l.request, l.timeout, l.probe = w.out, timeout, reused && (!safe || c.now-l.used > trusted)
		err := l.begin(c, c.now+timeout)
		if err == nil {
			return l, nil
		}
		l.finish(c, false)
		switch {
		case errors.Is(err, errStale):
			l = c.pool.take()
		case reused && safe && !errors.Is(err, os.ErrDeadlineExceeded):
			l = nil
		default:
			return nil, err
		}
	}
}

// writeRequest puts the request for the upstream into the output.
func (w *workspace) writeRequest() {
	x := &w.exchange
	out := append(append(append(append(w.out[:0], w.method...), ' '), x.Operation.Upstream.Prefix...), x.ForwardPath...)
	if x.Query != "" {
		out = append(append(out, '?'), x.Query...)
	}
	out = appendLine(append(out, " HTTP/1.1\r\n"...), "Host", x.UpstreamHost())
	for _, f := range w.fields {
		name := transient(f.name)
		if name != "Host" && name != "Content-Length" && !hopByHop(f.name) && !x.Withholds(name) {
			out = appendLine(out, f.name, f.value)
		}
	}
	clients, host, proto := x.Forwarded(w.host)
	for _, own := range [...][2]string{{"X-Forwarded-For", clients}, {"X-Forwarded-Host", host}, {"X-Forwarded-Proto", proto}} {
		if !x.Overrides(own[0]) {
			out = appendLine(out, own[0], own[1])
		}
	}
	if !x.Overrides("X-Request-Id") {
		out = appendLine(out, "X-Request-Id", x.ID())
	}
	for _, f := range x.UpstreamHeader {
		if f.Value != "" && f.Name != "Host" {
			out = appendLine(out, f.Name, f.Value)
		}
	}
	body := w.body()
	if len(body) > 0 || w.method == http.MethodPost || w.method == http.MethodPut || w.method == http.MethodPatch {
		out = appendLength(out, len(body))
	}
	w.out = append(append(out, "\r\n"...), body...)
}
