package fastlane

import (
	"fmt"
	"net/http"
	"unsafe"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// reply writes the gateway's own answer.
func (w *workspace) reply() {
	x := &w.exchange
	if x.State == pipeline.Gone {
		w.closeAfter = true
		x.Reply = pipeline.Reply{Status: pipeline.StatusGone}
	}
	reply := &x.Reply
	writer := w.beginHead(reply.Status)
	for _, stored := range reply.Stored {
		writer.add([]byte(stored.Name), []byte(stored.Value))
	}
	if reply.ContentType != "" && reply.Status != http.StatusNotModified {
		w.out = httpheader.AppendLine(w.out, "Content-Type", reply.ContentType)
	}
	if pipeline.HasBody(reply.Status) {
		w.out = httpheader.AppendNumberLine(w.out, "Content-Length", int64(len(reply.Body)))
	}
	writer.end()
	if pipeline.HasBody(reply.Status) && w.method != http.MethodHead {
		w.out = append(w.out, reply.Body...)
		x.Bytes = int64(len(reply.Body))
	}
	x.ResponseEnded()
	w.conn.write(w.out)
}

// headWriter writes a response's head into the workspace's output, as net/http would.
type headWriter struct {
	w            *workspace
	gatewayLines []byte
	status       int
	hasDate      bool
}

func (w *workspace) beginHead(status int) headWriter {
	x := &w.exchange
	x.Status = status
	w.out = appendStatusLine(w.out[:0], status)
	w.out = pipeline.AppendHeader(w.out, x)
	writer := headWriter{w: w, gatewayLines: w.out, status: status}
	for _, field := range x.Reply.Header {
		writer.hasDate = writer.hasDate || field.Name == "Date"
	}
	return writer
}

// add adds one of the target's headers, unless it must not go on.
func (h *headWriter) add(nameBytes, value []byte) {
	name := unsafeString(nameBytes)
	switch name {
	case "Date":
		h.hasDate = true
	case "Content-Length":
		if !pipeline.HasBody(h.status) {
			return
		}
	case "Content-Type":
		if h.status == http.StatusNotModified {
			return
		}
	}
	if !httpheader.IsHopByHop(name) && !pipeline.ReplacesHeader(&h.w.exchange, h.gatewayLines, name) {
		h.w.out = httpheader.AppendLine(h.w.out, name, value)
	}
}

func (h *headWriter) end() {
	w := h.w
	lane := w.conn.lane
	if !h.hasDate {
		w.out = append(w.out, lane.dateLine(w.conn.now)...)
	}
	if lane.draining.Load() {
		w.closeAfter = true
	}
	if w.closeAfter {
		w.out = append(w.out, "Connection: close\r\n"...)
	}
	w.out = append(w.out, "\r\n"...)
}

// unsafeString returns the bytes as a string, for a call that does not keep it.
func unsafeString(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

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
