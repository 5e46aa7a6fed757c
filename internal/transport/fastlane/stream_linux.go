package fastlane

import (
	"bufio"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/textproto"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
	"github.com/sluice-gateway/sluice/internal/transport/upstream"
)

var (
	errClientGone = errors.New("the client does not take the response")
	errLargeHead  = errors.New("the response's head is too large")
	errStatus     = errors.New("the status is below 100, or 101 where no upgrade was asked for")
)

// stream is a response that net/http parses: chunked, ended by close, with
// trailers or 1xx before it, or in any other way not simple. What is in the
// workspace's output leaves whenever the upstream has no more ready.
type stream struct {
	w      *workspace
	unread []byte // what had come before the stream was made
	reader *bufio.Reader
	chunk  [8 << 10]byte

	inBody     bool
	headBudget int  // how many more bytes the heads may take
	hasLength  bool // the body has a length, and so may not pause for ever
}

var streams = sync.Pool{New: func() any { return &stream{reader: bufio.NewReader(nil)} }}

// Read feeds net/http's parser.
func (s *stream) Read(p []byte) (int, error) {
	if s.inBody {
		deadline := socket.Never
		if s.hasLength {
			deadline = socket.Now() + s.w.call.timeout
		}
		return s.readUntil(p, deadline)
	}
	if s.headBudget == 0 {
		return 0, errLargeHead
	}
	n, err := s.readUntil(p[:min(len(p), s.headBudget)], s.w.call.headDeadline)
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
	s.w.call.releaseBuffer() // it is large, and a stream may last
	if !s.flush() {
		return 0, errClientGone
	}
	return s.w.call.read(p, deadline)
}

func (s *stream) flush() bool {
	w := s.w
	ok := len(w.out) == 0 || w.conn.write(w.out)
	w.out = w.out[:0]
	return ok
}

func (s *stream) release() {
	s.flush()
	s.w = nil
	s.unread = nil
	streams.Put(s)
}

func (w *workspace) relayStream() error {
	s := streams.Get().(*stream)
	defer s.release()
	s.w = w
	s.unread = w.call.firstBytes()
	s.inBody = false
	s.headBudget = upstream.MaxResponseHead
	s.reader.Reset(s)
	w.out = w.out[:0]

	response, err := s.finalResponse() //nolint:bodyclose // that would read the body to its end, and it may have none
	if err != nil || !s.flush() {
		return err
	}
	w.call.conn.HeedKeepAlive(response.Header.Get("Keep-Alive"))
	w.upstream.RewriteLocations(response.Header)
	s.inBody = true
	s.hasLength = response.ContentLength > 0
	chunked := w.writeStreamHead(response)
	w.exchange.ResponseBegan(response.StatusCode, response.Header.Get("Content-Type"))
	w.exchange.Transfer().AwaitBody()
	err = s.copyBody(response, chunked)
	w.responseEnded(err == nil && !response.Close && s.reader.Buffered()+len(s.unread) == 0)
	return err
}

// finalResponse passes on the 1xx responses, and returns the one after them.
func (s *stream) finalResponse() (*http.Response, error) {
	w := s.w
	for {
		response, err := http.ReadResponse(s.reader, &http.Request{Method: w.method})
		switch {
		case err != nil:
			return nil, err
		case response.StatusCode >= http.StatusOK:
			return response, nil
		case response.StatusCode < http.StatusContinue || response.StatusCode == http.StatusSwitchingProtocols:
			return nil, errStatus
		}
		response.Header.Del("Content-Length")
		w.out = appendStatusLine(w.out, response.StatusCode)
		w.out = appendHeaderBlock(w.out, response.Header)
	}
}

func (w *workspace) writeStreamHead(response *http.Response) (chunked bool) {
	for _, list := range response.Header["Connection"] {
		for name := range strings.SplitSeq(list, ",") {
			response.Header.Del(textproto.TrimString(name))
		}
	}
	writer := w.beginHead(response.StatusCode)
	for name, values := range response.Header {
		for _, value := range values {
			if httpguts.ValidHeaderFieldName(name) {
				writer.add([]byte(name), []byte(value))
			}
		}
	}
	if len(response.Trailer) > 0 {
		names := slices.Sorted(maps.Keys(response.Trailer))
		w.out = httpheader.AppendLine(w.out, "Trailer", strings.Join(names, ", "))
	}
	chunked = response.Header["Content-Length"] == nil && pipeline.HasBody(response.StatusCode) && w.method != http.MethodHead
	if chunked {
		w.out = append(w.out, "Transfer-Encoding: chunked\r\n"...)
	}
	writer.end()
	return chunked
}

func (s *stream) copyBody(response *http.Response, chunked bool) error {
	w := s.w
	for {
		n, err := response.Body.Read(s.chunk[:])
		w.exchange.Bytes += int64(n)
		if chunked && n > 0 {
			w.out = appendChunk(w.out, s.chunk[:n])
		} else {
			w.out = append(w.out, s.chunk[:n]...)
		}
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
	}
	if chunked {
		w.out = append(w.out, "0\r\n"...)
		w.out = appendHeaderBlock(w.out, response.Trailer)
	}
	return nil
}

func appendChunk(out, data []byte) []byte {
	out = strconv.AppendInt(out, int64(len(data)), 16)
	out = append(out, "\r\n"...)
	out = append(out, data...)
	return append(out, "\r\n"...)
}

// appendHeaderBlock appends the header's lines and the empty one that ends them.
func appendHeaderBlock(out []byte, header http.Header) []byte {
	for name, values := range header {
		for _, value := range values {
			if httpguts.ValidHeaderFieldName(name) {
				out = httpheader.AppendLine(out, name, value)
			}
		}
	}
	return append(out, "\r\n"...)
}
