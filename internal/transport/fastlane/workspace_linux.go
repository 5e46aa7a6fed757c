package fastlane

import (
	"bytes"
	"slices"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/sluice-gateway/sluice/internal/transport/http1"
	"github.com/sluice-gateway/sluice/internal/transport/relay"
	"github.com/sluice-gateway/sluice/services"
)

const usualBuffer = 4 << 10

type parseResult uint8

const (
	complete parseResult = iota
	needsHead
	needsBody
	unsupported // leave it to net/http
)

// workspace is all that a connection needs while it has a request.
type workspace struct {
	conn    *conn
	relay   relay.Relay
	in, out []byte
	scanned int // how much of in is known to be whole lines of a head

	// These describe the request at the start of in, once its head has come.
	header     fasthttp.RequestHeader // which holds the bytes of the relay's header
	headSize   int
	size       int  // with the body; 0 until the head is parsed
	closeAfter bool // the connection ends after it
	chunked    bool // its response is
}

var workspaces = sync.Pool{New: func() any {
	w := new(workspace)
	w.header.DisableSpecialHeader()
	w.relay.Request.Borrowed = true
	return w
}}

func newWorkspace(c *conn) *workspace {
	w := workspaces.Get().(*workspace)
	w.conn = c
	w.relay.Request.Arrival = c.arrival
	return w
}

func (w *workspace) release() {
	w.consume(len(w.in))
	w.conn = nil
	if cap(w.in) > 2*usualBuffer {
		w.in = nil
	}
	workspaces.Put(w)
}

// freeInput returns the free end of the input buffer, which is never empty.
func (w *workspace) freeInput() []byte {
	if len(w.in) == cap(w.in) {
		w.in = slices.Grow(w.in, max(usualBuffer, w.size-len(w.in)+1))
	}
	return w.in[len(w.in):cap(w.in)]
}

// consume drops the first n bytes of input.
func (w *workspace) consume(n int) {
	w.in = w.in[:copy(w.in, w.in[n:])]
	w.scanned = 0
	w.size = 0
	w.closeAfter = false
	w.relay.Request.Body = nil
}

// parse reads the request at the start of the input, as far as it has come.
func (w *workspace) parse() parseResult {
	if w.size == 0 {
		if result := w.parseHead(); result != complete {
			return result
		}
	}
	if len(w.in) < w.size {
		return needsBody
	}
	w.relay.Request.Body = w.in[w.headSize:w.size:w.size]
	return complete
}

func (w *workspace) parseHead() parseResult {
	end, result := http1.FindHeadEnd(w.in, w.scanned)
	if limit := w.conn.lane.config.MaxHead; end > limit || result == http1.Incomplete && len(w.in) > limit {
		return unsupported
	}
	if w.scanned == 0 && end > 0 {
		requestLine := w.in[:bytes.IndexByte(w.in, '\r')]
		if !bytes.HasSuffix(requestLine, []byte(" HTTP/1.1")) {
			return unsupported
		}
	}
	w.scanned = end
	switch {
	case result == http1.Incomplete:
		return needsHead
	case result == http1.Unsupported || !w.readHead(w.in[:end]):
		return unsupported
	}
	return complete
}

// readHead takes in a whole head, and returns false if it is unsupported.
func (w *workspace) readHead(head []byte) bool {
	parser := http1.NewParser()
	parsed := parser.Request(head, &w.header)
	parser.Release()
	request := &w.relay.Request
	if !parsed || !w.header.IsHTTP11() || !request.SetLine(http1.Borrow(w.header.Method()), string(w.header.RequestURI())) {
		return false
	}
	request.Header = request.Header[:0]
	for name, value := range w.header.AllInOrder() {
		request.Header = append(request.Header, services.Field{Name: http1.Borrow(name), Value: http1.Borrow(value)})
	}
	framing, supported := request.ReadHeader()
	if !supported {
		return false
	}
	request.HasBody = framing.Length > 0
	w.headSize = len(head)
	w.size = len(head) + framing.Length
	w.closeAfter = framing.WantsClose
	return true
}
