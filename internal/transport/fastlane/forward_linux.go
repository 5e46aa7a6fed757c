package fastlane

import (
	"errors"
	"net/http"
	"os"
	"time"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
	"github.com/sluice-gateway/sluice/internal/transport/upstream"
)

// probeAfter is how long a connection may have been idle before the lane makes
// sure that the upstream has not closed it or sent more.
const probeAfter = 2 * time.Millisecond

// forward sends the request to its upstream and relays the answer. If it
// writes nothing to the client, it leaves a reply in the exchange.
func (w *workspace) forward() {
	c := w.conn
	x := &w.exchange
	if !w.upstream.Begin(x) {
		w.closeAfter = true
		return
	}
	defer w.upstream.End()
	sent := c.now
	err := w.roundTrip()
	for err != nil && w.upstream.TryNext(err) {
		c.now = socket.Now()
		err = w.roundTrip()
	}
	c.now = socket.Now()
	x.UpstreamTime = max(c.now-sent, 1)
	if err == nil {
		w.upstream.Responded()
		err = w.relay()
		if w.call.hasWaited() {
			c.now = socket.Now()
		}
		w.call.finish()
	}
	switch {
	case err == nil:
	case x.Status != 0:
		c.state = closed // which tells the client that the response is cut short
	case c.ctx != nil && c.ctx.Err() != nil:
		x.Abort()
	default:
		x.Fail(upstream.Fault(err))
	}
}

// responseEnded frees all that the request holds of its upstream. It comes before
// the last write to the client, which may be slow, or quick with its next request.
func (w *workspace) responseEnded(reusable bool) {
	if w.call.hasWaited() {
		w.conn.now = socket.Now()
	}
	w.call.releaseConn(reusable)
	w.upstream.End()
	w.exchange.ResponseEnded()
}

// roundTrip sends the request to the instance that is chosen, and returns once
// the response has begun on w.call.
func (w *workspace) roundTrip() error {
	c := w.conn
	w.writeRequest()
	mayResend := upstream.MayResend(&w.exchange)
	conn := w.upstream.TakeIdle(c.now)
	for {
		reused := conn != nil
		if !reused {
			var err error
			conn, err = w.upstream.Dial(c.context())
			if err != nil {
				return err
			}
			c.now = socket.Now()
		}
		w.call.upstreamCallState = upstreamCallState{
			client:   c,
			conn:     conn,
			request:  w.out,
			timeout:  w.exchange.Operation.Upstream.Timeout,
			isUpload: w.exchange.HasBody,
			probe:    reused && (!mayResend || c.now-conn.IdleSince > probeAfter),
		}
		err := w.call.send()
		if err == nil {
			return nil
		}
		w.call.finish()
		switch {
		case errors.Is(err, errClosedWhileIdle): // nothing was sent
			conn = w.upstream.TakeIdle(c.now)
		case reused && mayResend && !errors.Is(err, os.ErrDeadlineExceeded):
			conn = nil
		default:
			return err
		}
	}
}

// writeRequest puts the request for the upstream into the output.
func (w *workspace) writeRequest() {
	x := &w.exchange
	out := append(w.out[:0], w.method...)
	out = append(out, ' ')
	prefix, path := w.upstream.Path()
	out = append(out, prefix...)
	out = append(out, path...)
	if x.Query != "" {
		out = append(out, '?')
		out = append(out, x.Query...)
	}
	out = append(out, " HTTP/1.1\r\n"...)
	out = httpheader.AppendLine(out, "Host", w.upstream.Host())
	for _, f := range w.fields {
		name := unsafeString(f.name)
		if name != "Host" && name != "Content-Length" && !httpheader.IsHopByHop(name) && !upstream.DropsHeader(x, name) {
			out = httpheader.AppendLine(out, f.name, f.value)
		}
	}
	out = upstream.AppendHeader(out, x, w.host)
	body := w.body()
	if len(body) > 0 || w.method == http.MethodPost || w.method == http.MethodPut || w.method == http.MethodPatch {
		out = httpheader.AppendNumberLine(out, "Content-Length", int64(len(body)))
	}
	out = append(out, "\r\n"...)
	w.out = append(out, body...)
}
