package lane

import (
	"bufio"
	"bytes"
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// Larger heads and bodies go to net/http, which enforces the gateway's limits.
const (
	maxHead = 16 << 10
	maxBody = 32 << 10

	usualBuffer = 4 << 10
)

// workspace is all that a connection needs while it has a request. It is the
// exchange's pipeline.Wire.
type workspace struct {
	conn     *conn
	exchange pipeline.Exchange
	in, out  []byte
	scanned  int // how much of in is known to be whole lines of a head

	// These describe the request at the start of in, once its head has come.
	header   fasthttp.RequestHeader
	fields   []field
	method   string
	target   string
	host     []byte
	headSize int
	size     int // with the body; 0 until the head is parsed
	closing  bool

	lastHost string
}

// field is a header line, with its name in canonical form.
type field struct{ name, value []byte }

var workspaces = sync.Pool{New: func() any {
	w := &workspace{}
	w.header.DisableSpecialHeader()
	return w
}}

func newWorkspace(c *conn) *workspace {
	w := workspaces.Get().(*workspace)
	w.conn = c
	return w
}

func (w *workspace) release() {
	w.consume(len(w.in))
	if w.conn = nil; cap(w.in) > 2*usualBuffer || cap(w.out) > 2*usualBuffer {
		w.in, w.out = nil, nil
	}
	workspaces.Put(w)
}

// room returns the free end of the input buffer, which is never empty.
func (w *workspace) room() []byte {
	if len(w.in) == cap(w.in) {
		w.in = slices.Grow(w.in, max(usualBuffer, w.size-len(w.in)+1))
	}
	return w.in[len(w.in):cap(w.in)]
}

// consume drops the first n bytes of input.
func (w *workspace) consume(n int) {
	w.in = w.in[:copy(w.in, w.in[n:])]
	w.scanned, w.size, w.closing = 0, 0, false
}

type progress uint8

const (
	complete progress = iota
	needsHead
	needsBody
	odd
)

// frame finds the end of a head, from the start of a line. It calls odd what
// parsers disagree on: a bare line feed, and a folded line.
func frame(data []byte, from int) (end int, p progress) {
	for end = from; ; {
		length := bytes.IndexByte(data[end:min(len(data), maxHead)], '\n')
		switch {
		case length < 0 && len(data) < maxHead:
			return end, needsHead
		case length < 1, data[end+length-1] != '\r', data[end] == ' ', data[end] == '\t', length == 1 && end == 0:
			return end, odd
		case length == 1:
			return end + 2, complete
		}
		end += length + 1
	}
}

// parser is what fasthttp needs to read a head. It gets a copy, so the
// original stays untouched for net/http.
type parser struct {
	source   bytes.Reader
	reader   *bufio.Reader
	response fasthttp.ResponseHeader
}

var parsers = sync.Pool{New: func() any {
	p := &parser{reader: bufio.NewReaderSize(nil, maxHead)}
	p.response.SetNoDefaultContentType(true)
	return p
}}

func newParser(head []byte) *parser {
	p := parsers.Get().(*parser)
	p.source.Reset(head)
	p.reader.Reset(&p.source)
	_, _ = p.reader.Peek(len(head)) // it fits, and the source cannot fail
	return p
}

// parse reads the request at the start of the input, as far as it has come.
func (w *workspace) parse() progress {
	if w.size == 0 {
		end, p := frame(w.in, w.scanned)
		if w.scanned == 0 && end > 0 && !bytes.HasSuffix(w.in[:bytes.IndexByte(w.in, '\r')], []byte(" HTTP/1.1")) {
			return odd
		}
		if w.scanned = end; p != complete {
			return p
		}
		parser := newParser(w.in[:end])
		ok := w.header.Read(parser.reader) == nil && parser.reader.Buffered() == 0
		parsers.Put(parser)
		if w.headSize = end; !ok || !w.header.IsHTTP11() || !w.readLine() || !w.readFields() {
			return odd
		}
	}
	if len(w.in) < w.size {
		return needsBody
	}
	return complete
}

var methods = [...]string{"GET", "POST", "PUT", "DELETE", "HEAD", "PATCH", "OPTIONS"}

func (w *workspace) readLine() bool {
	method, target := w.header.Method(), w.header.RequestURI()
	i := slices.Index(methods[:], string(method))
	if i < 0 || target[0] != '/' {
		return false
	}
	escaped := false
	for _, b := range target {
		if b <= ' ' || b >= 0x7f || b == '#' {
			return false
		}
		escaped = escaped || b == '%'
	}
	if w.method = methods[i]; w.target != string(target) { // most often the last one will do, which saves the copy
		w.target = string(target)
	}
	if escaped {
		path, _, _ := strings.Cut(w.target, "?")
		_, err := url.PathUnescape(path)
		return err == nil
	}
	return true
}

func (w *workspace) readFields() bool {
	w.fields, w.host = w.fields[:0], nil
	var length, agents int
	var pragma, cacheControl bool
	for name, value := range w.header.AllInOrder() {
		switch string(name) {
		case "Host":
			if w.host != nil || len(value) == 0 {
				return false
			}
			w.host = value
		case "Content-Length": // the parser has refused a second one
			n, err := strconv.ParseUint(string(value), 10, 32)
			if length = int(n); err != nil || n > maxBody || len(value) > 1 && value[0] == '0' {
				return false
			}
		case "Connection":
			closing, plain := readConnection(value)
			if w.closing = w.closing || closing; !plain {
				return false
			}
		case "User-Agent": // net/http sends on only one, and none that is empty
			if agents++; agents > 1 || len(value) == 0 {
				return false
			}
		case "Pragma":
			pragma = true
		case "Cache-Control":
			cacheControl = true
		case "Transfer-Encoding", "Te", "Trailer", "Upgrade", "Expect":
			return false
		default:
			if bytes.IndexByte(name, ' ') >= 0 {
				return false
			}
		}
		w.fields = append(w.fields, field{name, value})
	}
	if string(w.host) != w.lastHost {
		if !httpguts.ValidHostHeader(string(w.host)) {
			return false
		}
		w.lastHost = string(w.host)
	}
	w.size = w.headSize + length
	return w.host != nil && (cacheControl || !pragma) // net/http adds Cache-Control to a lone Pragma
}

// readConnection reads a Connection header. plain is false if it names other headers.
func readConnection(value []byte) (closing, plain bool) {
	closing = bytes.EqualFold(value, []byte("close"))
	return closing, closing || bytes.EqualFold(value, []byte("keep-alive"))
}

func (w *workspace) body() []byte { return w.in[w.headSize:w.size:w.size] }

// Header implements pipeline.Wire.
func (w *workspace) Header(name string, i int) (string, bool) {
	for _, f := range w.fields {
		if len(f.name) == len(name) && strings.EqualFold(string(f.name), name) {
			if i--; i < 0 {
				return string(f.value), true
			}
		}
	}
	return "", false
}

// Body implements pipeline.Wire. It returns a copy, which a helper may keep.
func (w *workspace) Body(limit int64) ([]byte, error) {
	if int64(w.size-w.headSize) > limit {
		return nil, pipeline.ErrTooLarge
	}
	if len(w.in) < w.size {
		return nil, context.DeadlineExceeded
	}
	return slices.Clone(w.body()), nil
}

// Context implements pipeline.Wire.
func (w *workspace) Context() context.Context { return w.conn.context() }
