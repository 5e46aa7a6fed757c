package http2

import (
	"net/http"
	"net/textproto"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/relay"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
)

// responseBuffer is how much of a body is held back, so that a small response
// gets a length and leaves in one piece.
const responseBuffer = 4 << 10

// responseWriter is a stream as an http.ResponseWriter, which behaves as net/http's does.
type responseWriter struct {
	stream *stream
	header http.Header

	status   int
	snapshot http.Header // of the header at WriteHeader; nil once it has been sent
	trailers []string    // that it declares
	length   int64       // that it declares, or -1
	written  int64
	pending  []byte
}

func (w *responseWriter) Header() http.Header { return w.header }

func (w *responseWriter) WriteHeader(status int) {
	if status < 100 || status > 999 {
		panic("invalid WriteHeader code " + strconv.Itoa(status))
	}
	if w.status != 0 {
		return
	}
	header := w.header.Clone()
	if status < http.StatusOK {
		header.Del("Content-Length")
		w.stream.Send(&relay.Part{Status: status, Header: relay.AppendLines(nil, header)})
		return
	}
	w.status = status
	w.snapshot = header
	length, err := strconv.ParseUint(header.Get("Content-Length"), 10, 63)
	w.length = int64(length)
	if err != nil || !pipeline.HasBody(status) {
		w.length = -1
		header.Del("Content-Length")
	}
	if status == http.StatusNotModified {
		header.Del("Content-Type")
	}
	for _, list := range header["Trailer"] {
		for name := range strings.SplitSeq(list, ",") {
			w.trailers = append(w.trailers, textproto.CanonicalMIMEHeaderKey(textproto.TrimString(name)))
		}
	}
}

func (w *responseWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if !pipeline.HasBody(w.status) {
		return 0, http.ErrBodyNotAllowed
	}
	if w.length >= 0 && w.written+int64(len(p)) > w.length {
		return 0, http.ErrContentLength
	}
	w.written += int64(len(p))
	if len(w.pending) == 0 && len(p) > responseBuffer {
		return len(p), w.send(p, false)
	}
	w.pending = append(w.pending, p...)
	if len(w.pending) > responseBuffer {
		return len(p), w.FlushError()
	}
	return len(p), nil
}

// FlushError is what http.ResponseController calls.
func (w *responseWriter) FlushError() error {
	w.WriteHeader(http.StatusOK)
	err := w.send(w.pending, false)
	w.pending = w.pending[:0]
	return err
}

// finish ends the response, unless it is shorter than it has declared.
func (w *responseWriter) finish() {
	w.WriteHeader(http.StatusOK)
	isWhole := w.written >= w.length || !w.expectsBody()
	_ = w.send(w.pending, isWhole) // a client that has gone needs no answer
}

func (w *responseWriter) expectsBody() bool {
	return pipeline.HasBody(w.status) && w.stream.head.method != http.MethodHead
}

func (w *responseWriter) send(body []byte, last bool) error {
	part := relay.Part{Last: last}
	if w.snapshot != nil {
		part.Status = w.status
		part.Header = w.headLines(body, last)
		w.snapshot = nil
	}
	if w.expectsBody() {
		part.Body = body
	}
	if last {
		part.Trailer = relay.AppendLines(nil, w.trailer())
	}
	if !w.stream.Send(&part) {
		return errStreamReset
	}
	return nil
}

// headLines completes the header, given the start of the body and whether that is all of it.
func (w *responseWriter) headLines(body []byte, isWhole bool) []byte {
	header := w.snapshot
	if _, typed := header["Content-Type"]; !typed && len(body) > 0 && header.Get("Content-Encoding") == "" {
		header.Set("Content-Type", http.DetectContentType(body))
	}
	lines := relay.AppendLines(nil, header)
	if isWhole && w.length < 0 && pipeline.HasBody(w.status) && (len(body) > 0 || w.expectsBody()) {
		lines = httpheader.AppendNumberLine(lines, "Content-Length", int64(len(body)))
	}
	if _, dated := header["Date"]; !dated {
		lines = append(lines, relay.DateLine(socket.Now())...)
	}
	return lines
}

func (w *responseWriter) trailer() http.Header {
	trailer := http.Header{}
	for _, name := range w.trailers {
		if httpguts.ValidTrailerHeader(name) {
			trailer[name] = w.header[name]
		}
	}
	for key, values := range w.header {
		if name, ok := strings.CutPrefix(key, http.TrailerPrefix); ok && httpguts.ValidTrailerHeader(name) {
			trailer[textproto.CanonicalMIMEHeaderKey(name)] = values
		}
	}
	return trailer
}

// SetReadDeadline is what http.ResponseController calls.
func (w *responseWriter) SetReadDeadline(deadline time.Time) error {
	w.stream.setReadDeadline(deadline)
	return nil
}

// SetWriteDeadline does nothing, since every write has the stall timeout.
func (*responseWriter) SetWriteDeadline(time.Time) error { return nil }

// EnableFullDuplex does nothing, since every stream is.
func (*responseWriter) EnableFullDuplex() error { return nil }
