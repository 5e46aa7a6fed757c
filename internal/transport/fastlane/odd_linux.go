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
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
)

var (
	errClientGone = errors.New("the client does not take the response")
	errLargeHead  = errors.New("the response's head is too large")
	errStatus     = errors.New("the status is below 100, or 101 where no upgrade was asked for")
)

// stream is a response that net/http parses: chunked, ended by close, with
// trailers or 1xx before it, or in any other way not plain. What is in the
// workspace's output leaves whenever the upstream has no more ready.
type stream struct {
	w        *workspace
	link     *link
	first    []byte // what had come before the stream was made
	reader   *bufio.Reader
	chunk    [8 << 10]byte
	headRoom int           // how much more the heads may take; negative once they are read
	deadline time.Duration // of the heads
	timed    bool          // the body has a length, and so may not pause for ever
}

var streams = sync.Pool{New: func() any { return &stream{reader: bufio.NewReader(nil)} }}

// Read feeds net/http's parser.
func (s *stream) Read(p []byte) (n int, err error) {
	c, l := s.w.conn, s.link
	switch {
	case s.headRoom == 0:
		return 0, errLargeHead
	case s.headRoom > 0:
		p = p[:min(len(p), s.headRoom)]
		defer func() { s.headRoom -= n }()
	case s.timed:
		s.deadline = c.lane.now() + l.timeout
	}
	if len(s.first) > 0 {
		n = copy(p, s.first)
		s.first = s.first[n:]
		return n, nil
	}
	if s.drop(); !s.flush() {
		return 0, errClientGone
	}
	return l.read(c, p, s.deadline)
}

// drop gives back the large buffer, which a stream that lasts should not hold.
func (s *stream) drop() {
	if l := s.link; l.buffer != nil {
		buffers.Put(l.buffer)
		l.buffer, s.first = nil, nil
	}
}

func (s *stream) flush() bool {
	w := s.w
	ok := len(w.out) == 0 || w.conn.write(w.out)
	w.out = w.out[:0]
	return ok
}

func (w *workspace) relayOdd(l *link, deadline time.Duration) (reusable bool, err error) {
	s := streams.Get().(*stream)
	s.w, s.link, s.first, s.deadline, s.headRoom, s.timed = w, l, l.buffer[headroom:headroom+l.filled], deadline, nethttp.MaxResponseHead, false
	s.reader.Reset(s)
	w.out = w.out[:0]
	defer func() {
		s.flush()
		s.w, s.link, s.first = nil, nil, nil
		streams.Put(s)
	}()
	response, err := s.finalResponse() //nolint:bodyclose // that would read the body to its end, and it may have none
	if err != nil || !s.flush() {
		return false, err
	}
	s.headRoom, s.deadline, s.timed = -1, 0, response.ContentLength > 0
	chunked := w.oddHead(response)
	if err := s.copyBody(response, chunked); err != nil {
		return false, err
	}
	return !response.Close && s.reader.Buffered()+len(s.first) == 0, nil
}

// finalResponse passes on the 1xx responses, and returns the one after them.
func (s *stream) finalResponse() (*http.Response, error) {
	for w := s.w; ; {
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
		w.out = append(appendHeader(appendStatus(w.out, response.StatusCode), response.Header), "\r\n"...)
	}
}

func (w *workspace) oddHead(response *http.Response) (chunked bool) {
	for _, list := range response.Header["Connection"] {
		for name := range strings.SplitSeq(list, ",") {
			response.Header.Del(textproto.TrimString(name))
		}
	}
	h := w.beginHead(response.StatusCode)
	for name, values := range response.Header {
		for _, value := range values {
			if httpguts.ValidHeaderFieldName(name) {
				h.add([]byte(name), []byte(value))
			}
		}
	}
	if len(response.Trailer) > 0 {
		w.out = appendLine(w.out, "Trailer", strings.Join(slices.Sorted(maps.Keys(response.Trailer)), ", "))
	}
	chunked = response.Header["Content-Length"] == nil && pipeline.HasBody(response.StatusCode) && w.method != http.MethodHead
	if chunked {
		w.out = append(w.out, "Transfer-Encoding: chunked\r\n"...)
	}
	h.end()
	return chunked
}

func (s *stream) copyBody(response *http.Response, chunked bool) error {
	w := s.w
	for {
		n, err := response.Body.Read(s.chunk[:])
		if w.exchange.Bytes += int64(n); chunked && n > 0 {
			w.out = append(strconv.AppendInt(w.out, int64(n), 16), "\r\n"...)
			w.out = append(append(w.out, s.chunk[:n]...), "\r\n"...)
		} else {
			w.out = append(w.out, s.chunk[:n]...)
		}
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	if chunked {
		w.out = append(appendHeader(append(w.out, "0\r\n"...), response.Trailer), "\r\n"...)
	}
	return nil
}

func appendHeader(out []byte, header http.Header) []byte {
	for name, values := range header {
		for _, value := range values {
			if httpguts.ValidHeaderFieldName(name) {
				out = appendLine(out, name, value)
			}
		}
	}
	return out
}
