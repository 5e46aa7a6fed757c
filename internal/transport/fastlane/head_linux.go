package fastlane

import (
	"bufio"
	"bytes"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"
)

type parseResult uint8

const (
	complete parseResult = iota
	needsHead
	needsBody
	unsupported // leave it to net/http
)

// findHeadEnd finds the end of a head, from the start of a line. What parsers
// disagree on is unsupported: a bare line feed, and a folded line.
func findHeadEnd(data []byte, from int) (end int, result parseResult) {
	end = from
	for {
		length := bytes.IndexByte(data[end:min(len(data), maxHead)], '\n')
		switch {
		case length < 0 && len(data) < maxHead:
			return end, needsHead
		case length < 1 || data[end+length-1] != '\r': // too large, or a bare line feed
			return end, unsupported
		case data[end] == ' ' || data[end] == '\t': // a folded line
			return end, unsupported
		case length == 1 && end == 0: // an empty line before the head
			return end, unsupported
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
	request  fasthttp.RequestHeader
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

// requestHead is a parsed head. A connection keeps its last while it is busy,
// since a client sends much the same lines with every request, and those that
// repeat to the byte need no second parse.
type requestHead struct {
	line, block []byte // as they came: the request line, and all the header lines
	header      fasthttp.RequestHeader

	method, target string
	fields         []field
	host           string
	length         int // of the body
	wantsClose     bool
}

// field is a header line, with its name in canonical form.
type field struct{ name, value []byte }

var heads = sync.Pool{New: func() any {
	h := &requestHead{}
	h.header.DisableSpecialHeader()
	return h
}}

func (h *requestHead) release() {
	h.line = h.line[:0]
	h.block = h.block[:0]
	heads.Put(h)
}

// repeats says whether data starts with this same head.
func (h *requestHead) repeats(data []byte) bool {
	return len(h.line) > 0 && bytes.HasPrefix(data, h.line) && bytes.HasPrefix(data[len(h.line):], h.block)
}

// read takes in a whole head, and returns false if it is unsupported.
func (h *requestHead) read(data []byte) bool {
	split := bytes.IndexByte(data, '\n') + 1
	line, block := data[:split], data[split:]
	header := &h.header
	sameBlock := bytes.Equal(block, h.block)
	h.line = append(h.line[:0], line...)
	if sameBlock {
		data = append(h.line, "Host: -\r\n\r\n"...) // the least that makes the line a head
		h.line = data[:split]
	}
	parser := newParser(data)
	defer parsers.Put(parser)
	if sameBlock {
		header = &parser.request
	}
	if header.Read(parser.reader) != nil || parser.reader.Buffered() > 0 || !header.IsHTTP11() || !h.readLine(header) {
		return false
	}
	if !sameBlock {
		h.block = append(h.block[:0], block...)
	}
	return sameBlock || h.readFields()
}

var methods = [...]string{"GET", "POST", "PUT", "DELETE", "HEAD", "PATCH", "OPTIONS"}

func (h *requestHead) readLine(header *fasthttp.RequestHeader) bool {
	target := header.RequestURI()
	i := slices.Index(methods[:], string(header.Method()))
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
	h.method = methods[i]
	h.target = string(target)
	if escaped {
		path, _, _ := strings.Cut(h.target, "?")
		_, err := url.PathUnescape(path)
		return err == nil
	}
	return true
}

func (h *requestHead) readFields() bool {
	h.fields = h.fields[:0]
	h.length = 0
	h.wantsClose = false
	var host []byte
	var agents int
	var pragma, cacheControl bool
	for name, value := range h.header.AllInOrder() {
		switch string(name) {
		case "Host":
			if host != nil || len(value) == 0 {
				return false
			}
			host = value
		case "Content-Length": // the parser has refused a second one
			n, err := strconv.ParseUint(string(value), 10, 32)
			if err != nil || n > maxBody || len(value) > 1 && value[0] == '0' {
				return false
			}
			h.length = int(n)
		case "Connection":
			closing, understood := readConnection(value)
			if !understood {
				return false
			}
			h.wantsClose = h.wantsClose || closing
		case "User-Agent": // net/http sends on only one, and none that is empty
			agents++
			if agents > 1 || len(value) == 0 {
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
		h.fields = append(h.fields, field{name, value})
	}
	if string(host) != h.host {
		h.host = string(host)
	}
	if pragma && !cacheControl { // net/http adds Cache-Control to a lone Pragma
		return false
	}
	return host != nil && httpguts.ValidHostHeader(h.host)
}

// readConnection reads a Connection header. understood is false if it names other headers.
func readConnection(value []byte) (closing, understood bool) {
	closing = bytes.EqualFold(value, []byte("close"))
	return closing, closing || bytes.EqualFold(value, []byte("keep-alive"))
}
