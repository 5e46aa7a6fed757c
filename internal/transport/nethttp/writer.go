package nethttp

import (
	"bufio"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// writer adds the gateway's headers to a response, counts it, cuts off a client
// that stops reading, and shows the response to the policies that record it.
type writer struct {
	http.ResponseWriter
	call     *Call
	control  *http.ResponseController
	status   int
	bytes    int64
	verbatim bool // net/http must not guess a Content-Type
	duplex   bool // the response may begin before the request's body has ended

	recorders []services.Recorder
	recorded  *services.Response
	wanted    int         // the most bytes that a recorder takes
	length    int         // the declared length
	outer     http.Header // what an application around the gateway set, which is not the target's answer
}

// Unwrap lets http.ResponseController reach the server's writer.
func (w *writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *writer) WriteHeader(status int) {
	if w.status != 0 {
		return
	}
	if status >= http.StatusOK || status == http.StatusSwitchingProtocols {
		w.status = status
		header := w.Header()
		w.startRecording(header)
		addFields(header, w.call.Exchange)
		if _, typed := header["Content-Type"]; w.verbatim && !typed {
			header["Content-Type"] = nil
		}
		if w.call.body.unread() && w.call.request.ProtoMajor == 1 {
			w.settleBody(header)
		}
	}
	w.ResponseWriter.WriteHeader(status)
}

// settleBody deals with a request body that is unread when its answer begins.
func (w *writer) settleBody(header http.Header) {
	if w.duplex || w.call.body.counted.Load() > 0 || w.call.body.err() != nil {
		header.Set("Connection", "close") // what is left of it must not be read as a request
	}
	if w.call.handler.Stall > 0 {
		_ = w.control.SetReadDeadline(w.call.body.deadline()) // net/http may now drain it
	}
}

func addFields(header http.Header, x *pipeline.Exchange) {
	lines := x.AppendHeader(make([]byte, 0, 256))
	for name := range header {
		if x.Displaces(lines, name) {
			delete(header, name)
		}
	}
	for _, line := range slices.Backward(strings.Split(strings.TrimSuffix(string(lines), "\r\n"), "\r\n")) {
		name, value, _ := strings.Cut(line, ": ")
		name = http.CanonicalHeaderKey(name)
		header[name] = append([]string{value}, header[name]...) // first, as on the fast lane
	}
}

// arm starts the clock on a write. It is stopped after each, because on HTTP/2
// a deadline also ends a stream that merely has nothing to send.
func (w *writer) arm() {
	if stall := w.call.handler.Stall; stall > 0 && w.status != http.StatusSwitchingProtocols {
		_ = w.control.SetWriteDeadline(time.Now().Add(stall)) // our own server has deadlines
	}
}

func (w *writer) disarm() {
	if w.call.handler.Stall > 0 {
		_ = w.control.SetWriteDeadline(time.Time{})
	}
}

func (w *writer) Write(p []byte) (int, error) {
	if w.status == 0 {
		if _, typed := w.Header()["Content-Type"]; !typed && !w.verbatim && len(p) > 0 && w.call.Exchange.Operation.Records {
			w.Header().Set("Content-Type", http.DetectContentType(p)) // so that a recorded response has it too
		}
		w.WriteHeader(http.StatusOK)
	}
	w.record(p)
	w.arm()
	n, err := w.ResponseWriter.Write(p)
	w.disarm()
	if w.call.request.Method != http.MethodHead {
		w.bytes += int64(n)
	}
	if err != nil {
		w.endRecording(false)
	}
	return n, err
}

// record hands a response of known length over before its last bytes leave, so
// that the client's next request finds it.
func (w *writer) record(p []byte) {
	switch {
	case w.recorded == nil:
	case len(w.recorded.Body)+len(p) > w.wanted:
		w.endRecording(false)
	default:
		if w.recorded.Body = append(w.recorded.Body, p...); w.length > 0 && len(w.recorded.Body) == w.length {
			w.endRecording(true)
		}
	}
}

// FlushError is what http.ResponseController calls.
func (w *writer) FlushError() error {
	w.WriteHeader(http.StatusOK)
	w.arm()
	defer w.disarm()
	return w.control.Flush()
}

// Flush implements http.Flusher, which has no way to report an error.
func (w *writer) Flush() { _ = w.FlushError() }

// Hijack implements http.Hijacker.
func (w *writer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := w.control.Hijack()
	if err == nil {
		w.status = http.StatusSwitchingProtocols
		w.endRecording(false)
	}
	return conn, buffered, err
}

func (w *writer) startRecording(header http.Header) {
	recorders := w.call.Exchange.Recorders()
	if len(recorders) == 0 {
		return
	}
	response := &services.Response{Status: w.status}
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if !pipeline.IsFraming(name) && !slices.Equal(header[name], w.outer[name]) {
			for _, value := range header[name] {
				response.Header = append(response.Header, services.Field{Name: name, Value: value})
			}
		}
	}
	length, _ := strconv.Atoi(header.Get("Content-Length"))
	whole := w.call.Exchange.State == pipeline.Admitted && header.Get("Trailer") == ""
	for _, recorder := range recorders {
		most := -1
		if whole {
			most = recorder.Head(w.status, response.Header)
		}
		if most < length {
			recorder.Done(nil)
			continue
		}
		w.recorders, w.recorded, w.wanted = append(w.recorders, recorder), response, max(w.wanted, most)
	}
	w.length = length
}

// endRecording hands the response over, if it is complete.
func (w *writer) endRecording(complete bool) {
	if w.recorded == nil {
		return
	}
	if !complete || len(w.recorded.Body) < w.length {
		w.recorded = nil
	}
	for _, recorder := range w.recorders {
		recorder.Done(w.recorded)
	}
	w.recorders, w.recorded = nil, nil
}
