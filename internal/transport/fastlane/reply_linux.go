package fastlane

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"sync"

	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
	"github.com/sluice-gateway/sluice/internal/transport/relay"
	"github.com/sluice-gateway/sluice/services"
)

// serve answers the request at the start of the input, with fault if that is not nil.
func (w *workspace) serve(fault *services.Fault) {
	c := w.conn
	generation := c.lane.config.Engine.Acquire()
	if generation == nil {
		c.state = closed
		return
	}
	switch w.relay.Serve(generation, w, fault) {
	case relay.NeedsNetHTTP:
		c.state = handedOver
		c.admitted = &nethttp.Admitted{Exchange: &w.relay.Exchange, Generation: generation}
	case relay.Broken:
		c.state = closed // which tells the client that the response is cut short
	case relay.Done:
	}
	c.now = w.relay.Now
}

// Context implements relay.Client.
func (w *workspace) Context() context.Context { return w.conn.context() }

// HasLeft implements relay.Client.
func (w *workspace) HasLeft() bool { return w.conn.ctx != nil && w.conn.ctx.Err() != nil }

// largeOutputs frame a large part, so that it still leaves in one write.
var largeOutputs = sync.Pool{New: func() any { return new([maxFramedBody + 2*usualBuffer]byte) }}

// maxFramedBody is the size above which a body is not worth copying.
const maxFramedBody = 64 << 10

// Send implements relay.Client.
func (w *workspace) Send(part *relay.Part) bool {
	if len(part.Header)+len(part.Body) <= usualBuffer {
		w.out = w.frame(w.out[:0], part)
		if part.Last && w.closeAfter {
			return w.conn.socket.SendLast(w.conn.fd, w.out) == nil
		}
		return w.conn.write(w.out)
	}
	large := largeOutputs.Get().(*[maxFramedBody + 2*usualBuffer]byte)
	defer largeOutputs.Put(large)
	switch {
	case part.Status == 0 && !w.chunked:
		return w.conn.write(part.Body)
	case part.Status != 0 && !part.Streamed && len(part.Body) > maxFramedBody:
		return w.conn.write(w.appendHead(large[:0], part)) && w.conn.write(part.Body)
	}
	return w.conn.write(w.frame(large[:0], part))
}

func (w *workspace) frame(out []byte, part *relay.Part) []byte {
	if part.Status != 0 {
		out = w.appendHead(out, part)
	}
	if !w.chunked {
		return append(out, part.Body...)
	}
	if len(part.Body) > 0 {
		out = strconv.AppendInt(out, int64(len(part.Body)), 16)
		out = append(out, "\r\n"...)
		out = append(out, part.Body...)
		out = append(out, "\r\n"...)
	}
	if part.Last {
		out = append(out, "0\r\n"...)
		out = append(out, part.Trailer...)
		out = append(out, "\r\n"...)
	}
	return out
}

func (w *workspace) appendHead(out []byte, part *relay.Part) []byte {
	out = appendStatusLine(out, part.Status)
	out = append(out, part.Header...)
	w.chunked = part.Streamed
	if w.chunked {
		out = append(out, "Transfer-Encoding: chunked\r\n"...)
	}
	if part.Status >= http.StatusOK {
		w.closeAfter = w.closeAfter || part.Close || w.conn.lane.draining.Load()
		if w.closeAfter {
			out = append(out, "Connection: close\r\n"...)
		}
	}
	return append(out, "\r\n"...)
}

var statusLines = func() (lines [1000]string) {
	for status := http.StatusContinue; status < 600; status++ {
		if text := http.StatusText(status); text != "" {
			lines[status] = fmt.Sprintf("HTTP/1.1 %d %s\r\n", status, text)
		}
	}
	return lines
}()

func appendStatusLine(out []byte, status int) []byte {
	if line := statusLines[status]; line != "" {
		return append(out, line...)
	}
	return fmt.Appendf(out, "HTTP/1.1 %d status code %[1]d\r\n", status)
}
