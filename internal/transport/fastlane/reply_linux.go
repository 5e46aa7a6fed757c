package fastlane

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"unsafe"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
	"github.com/sluice-gateway/sluice/services"
)

// serve takes the request at the start of the input through the pipeline and
// answers it, or answers it with fault.
func (w *workspace) serve(fault *services.Fault) {
	c, x := w.conn, &w.exchange
	generation := c.lane.config.Engine.Acquire()
	if generation == nil {
		c.fate = closes
		return
	}
	defer func() {
		if c.fate != handedOver {
			x.Finish()
			generation.Release()
		}
	}()
	c.arrival.Method, c.arrival.HasBody = w.method, w.size > w.headSize
	c.arrival.Path, c.arrival.Query, _ = strings.Cut(w.target, "?")
	if x.Begin(generation.Plan, w, &c.arrival); fault != nil {
		x.Fail(fault)
	} else {
		x.Run()
	}
	for x.State == pipeline.Waiting {
		x.Await()
	}
	c.now = c.lane.now() // a helper, a store or a buffer may have taken long
	if x.State == pipeline.Admitted {
		if op := x.Operation; op.Upstream == nil || op.Upstream.URL.Scheme != "http" || op.Records {
			c.fate, c.admitted = handedOver, &nethttp.Admitted{Exchange: x, Generation: generation}
			return
		}
		w.forward()
	}
	if x.Status == 0 {
		w.reply()
	}
}

func (w *workspace) reply() {
	x, reply := &w.exchange, &w.exchange.Reply
	if x.State == pipeline.Gone {
		w.closing, *reply = true, pipeline.Reply{Status: pipeline.StatusGone}
	}
	h := w.beginHead(reply.Status)
	for _, stored := range reply.Stored {
		h.add([]byte(stored.Name), []byte(stored.Value))
	}
	if reply.ContentType != "" && reply.Status != http.StatusNotModified {
		w.out = append(append(append(w.out, "Content-Type: "...), reply.ContentType...), "\r\n"...)
	}
	if pipeline.HasBody(reply.Status) {
		w.out = appendLength(w.out, len(reply.Body))
	}
	if h.end(); pipeline.HasBody(reply.Status) && w.method != http.MethodHead {
		w.out, x.Bytes = append(w.out, reply.Body...), int64(len(reply.Body))
	}
	w.conn.write(w.out)
}

// head writes a response's head into the workspace's output, as net/http would.
type head struct {
	w      *workspace
	own    []byte // the gateway's lines
	status int
	dated  bool
}

func (w *workspace) beginHead(status int) head {
	x := &w.exchange
	x.Status, w.out = status, x.AppendHeader(appendStatus(w.out[:0], status))
	h := head{w: w, own: w.out, status: status}
	for _, field := range x.Reply.Header {
		h.dated = h.dated || field.Name == "Date"
	}
	return h
}

// add adds one of the target's headers, unless it must not go on.
func (h *head) add(name, value []byte) {
	switch string(name) {
	case "Date":
		h.dated = true
	case "Content-Length":
		if !pipeline.HasBody(h.status) {
			return
		}
	case "Content-Type":
		if h.status == http.StatusNotModified {
			return
		}
	}
	if !hopByHop(name) && !h.w.exchange.Displaces(h.own, transient(name)) {
		h.w.out = appendLine(h.w.out, name, value)
	}
}

// transient returns the bytes as a string, for a call that does not keep it.
func transient(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func (h *head) end() {
	w, lane := h.w, h.w.conn.lane
	if !h.dated {
		w.out = append(w.out, lane.dateLine(w.conn.now)...)
	}
	if w.closing = w.closing || lane.draining.Load(); w.closing {
		w.out = append(w.out, "Connection: close\r\n"...)
	}
	w.out = append(w.out, "\r\n"...)
}

func hopByHop(name []byte) bool {
	switch string(name) {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authenticate", "Proxy-Authorization", "Te", "Trailer", "Transfer-Encoding", "Upgrade":
		return true
	}
	return false
}

func appendLine[N, V string | []byte](out []byte, name N, value V) []byte {
	return append(append(append(append(out, name...), ':', ' '), value...), '\r', '\n')
}

func appendLength(out []byte, length int) []byte {
	return append(strconv.AppendInt(append(out, "Content-Length: "...), int64(length), 10), "\r\n"...)
}

var statusLines = func() (lines [1000]string) {
	for status := http.StatusContinue; status < 600; status++ {
		if text := http.StatusText(status); text != "" {
			lines[status] = fmt.Sprintf("HTTP/1.1 %d %s\r\n", status, text)
		}
	}
	return lines
}()

func appendStatus(out []byte, status int) []byte {
	if line := statusLines[status]; line != "" {
		return append(out, line...)
	}
	return fmt.Appendf(out, "HTTP/1.1 %d status code %[1]d\r\n", status)
}
