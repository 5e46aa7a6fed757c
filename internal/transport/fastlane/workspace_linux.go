package fastlane

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/upstream"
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
	upstream upstream.Forward
	call     upstreamCall
	in, out  []byte
	scanned  int // how much of in is known to be whole lines of a head

	// These describe the request at the start of in, once its head has come.
	*requestHead
	headSize   int
	size       int  // with the body; 0 until the head is parsed
	closeAfter bool // the connection ends after it
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func newWorkspace(c *conn) *workspace {
	w := workspaces.Get().(*workspace)
	w.conn = c
	return w
}

func (w *workspace) release() {
	w.consume(len(w.in))
	w.conn = nil
	w.requestHead = nil
	if cap(w.in) > 2*usualBuffer || cap(w.out) > 2*usualBuffer {
		w.in, w.out = nil, nil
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
}

// parse reads the request at the start of the input, as far as it has come.
func (w *workspace) parse() parseResult {
	if w.size == 0 {
		if result := w.parseHead(); result != complete {
			return result
		}
		w.headSize = len(w.line) + len(w.block)
		w.size = w.headSize + w.length
		w.closeAfter = w.wantsClose
	}
	if len(w.in) < w.size {
		return needsBody
	}
	return complete
}

func (w *workspace) parseHead() parseResult {
	if w.conn.head == nil {
		w.conn.head = heads.Get().(*requestHead)
	}
	w.requestHead = w.conn.head
	if w.repeats(w.in) {
		return complete
	}
	end, result := findHeadEnd(w.in, w.scanned)
	if limit := w.conn.lane.config.MaxHead; end > limit || result == needsHead && len(w.in) > limit {
		return unsupported
	}
	if w.scanned == 0 && end > 0 {
		requestLine := w.in[:bytes.IndexByte(w.in, '\r')]
		if !bytes.HasSuffix(requestLine, []byte(" HTTP/1.1")) {
			return unsupported
		}
	}
	w.scanned = end
	if result == complete && !w.read(w.in[:end]) {
		return unsupported
	}
	return result
}

func (w *workspace) body() []byte { return w.in[w.headSize:w.size:w.size] }

// Header implements pipeline.Wire.
func (w *workspace) Header(name string, i int) (string, bool) {
	for _, f := range w.fields {
		if len(f.name) == len(name) && strings.EqualFold(string(f.name), name) {
			if i == 0 {
				return string(f.value), true
			}
			i--
		}
	}
	return "", false
}

// HeaderRepeats implements pipeline.Wire.
func (w *workspace) HeaderRepeats(name string) []string {
	var repeats []string
	pastFirst := false
	for _, f := range w.fields {
		switch {
		case !httpheader.SameName(f.name, name):
		case !pastFirst && strings.EqualFold(string(f.name), name):
			pastFirst = true
		default:
			repeats = append(repeats, string(f.value))
		}
	}
	return repeats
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
