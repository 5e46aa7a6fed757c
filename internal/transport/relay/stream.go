package relay

import (
	"bufio"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/textproto"
	"slices"
	"strings"
	"sync"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
	"github.com/sluice-gateway/sluice/internal/transport/upstream"
)

var (
	errClientGone = errors.New("the client does not take the response")
	errLargeHead  = errors.New("the response's head is too large")
	errStatus     = errors.New("the status is below 100, or 101 where no upgrade was asked for")
)

// stream is a response that net/http parses: chunked, ended by close, with
// trailers or 1xx before it, or in any other way not simple. What has been parsed
// leaves whenever the upstream has no more ready.
type stream struct {
	relay   *Relay
	unread  []byte // what had come before the stream was made
	reader  *bufio.Reader
	chunk   [8 << 10]byte
	pending []byte // of the body

	inBody     bool
	headBudget int  // how many more bytes the heads may take
	hasLength  bool // the body has a length, and so may not pause for ever
}

var streams = sync.Pool{New: func() any { return &stream{reader: bufio.NewReader(nil)} }}

func (r *Relay) relayStream() error {
	s := streams.Get().(*stream)
	defer s.release()
	s.relay = r
	s.unread = r.call.firstBytes()
	s.inBody = false
	s.headBudget = upstream.MaxResponseHead
	s.reader.Reset(s)

	response, err := s.finalResponse() //nolint:bodyclose // that would read the body to its end, and it may have none
	if err != nil {
		return err
	}
	s.inBody = true
	s.hasLength = response.ContentLength > 0
	r.translateStreamHead(response)
	r.Exchange.Transfer().AwaitBody()
	err = s.copyBody(response.Body)
	r.responseEnded(err == nil, !response.Close && s.reader.Buffered()+len(s.unread) == 0)
	if err == nil {
		r.part.Trailer = AppendLines(nil, response.Trailer)
	}
	r.send(s.pending, err == nil)
	return err
}

func (s *stream) release() {
	s.relay = nil
	s.unread = nil
	s.pending = s.pending[:0]
	streams.Put(s)
}

// Read feeds net/http's parser.
func (s *stream) Read(p []byte) (int, error) {
	call := &s.relay.call
	if s.inBody {
		deadline := socket.Never
		if s.hasLength {
			deadline = socket.Now() + call.timeout
		}
		return s.readUntil(p, deadline)
	}
	if s.headBudget == 0 {
		return 0, errLargeHead
	}
	n, err := s.readUntil(p[:min(len(p), s.headBudget)], call.headDeadline)
	s.headBudget -= n
	return n, err
}

func (s *stream) readUntil(p []byte, deadline socket.Instant) (int, error) {
	if len(s.unread) > 0 {
		n := copy(p, s.unread)
		s.unread = s.unread[n:]
		return n, nil
	}
	s.unread = nil
	s.relay.call.releaseBuffer() // it is large, and a stream may last
	if !s.flush() {
		return 0, errClientGone
	}
	return s.relay.call.read(p, deadline)
}

func (s *stream) flush() bool {
	if s.relay.part.Status == 0 && len(s.pending) == 0 {
		return true
	}
	sent := s.relay.send(s.pending, false)
	s.pending = s.pending[:0]
	return sent
}

// finalResponse passes on the 1xx responses, and returns the one after them.
func (s *stream) finalResponse() (*http.Response, error) {
	r := s.relay
	for {
		response, err := http.ReadResponse(s.reader, &http.Request{Method: r.Request.Method})
		switch {
		case err != nil:
			return nil, err
		case response.StatusCode >= http.StatusOK:
			return response, nil
		case response.StatusCode < http.StatusContinue || response.StatusCode == http.StatusSwitchingProtocols:
			return nil, errStatus
		}
		response.Header.Del("Content-Length")
		r.part = Part{Status: response.StatusCode, Header: AppendLines(nil, response.Header)}
		if !r.send(nil, false) {
			return nil, errClientGone
		}
	}
}

func (r *Relay) translateStreamHead(response *http.Response) {
	header := response.Header
	r.call.conn.HeedKeepAlive(header.Get("Keep-Alive"))
	r.upstream.RewriteLocations(header)
	for _, list := range header["Connection"] {
		for name := range strings.SplitSeq(list, ",") {
			header.Del(textproto.TrimString(name))
		}
	}
	head := r.beginHead(response.StatusCode)
	for name, values := range header {
		for _, value := range values {
			if httpguts.ValidHeaderFieldName(name) {
				head.add(name, value)
			}
		}
	}
	hasTrailer := len(response.Trailer) > 0
	if hasTrailer {
		names := slices.Sorted(maps.Keys(response.Trailer))
		r.header = httpheader.AppendLine(r.header, "Trailer", strings.Join(names, ", "))
	}
	r.part.Streamed = header["Content-Length"] == nil && r.expectsBody(response.StatusCode)
	r.responseBegan(head, header.Get("Content-Type"), hasTrailer)
}

func (s *stream) copyBody(body io.Reader) error {
	for {
		n, err := body.Read(s.chunk[:])
		s.pending = append(s.pending, s.chunk[:n]...)
		s.relay.recording.Add(s.chunk[:n])
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// AppendLines appends a header's lines, in the form of HTTP/1.1. It leaves out
// those that would not be one line each.
func AppendLines(out []byte, header http.Header) []byte {
	for name, values := range header {
		for _, value := range values {
			if httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value) {
				out = httpheader.AppendLine(out, name, value)
			}
		}
	}
	return out
}
