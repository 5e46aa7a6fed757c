package fastlane

import (
	"bytes"
	"net/http"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// relay sends on the response that has begun on the link. It does so itself if
// that is a plain one of known length, and otherwise through relayOdd. deadline
// is when the head must be complete.
func (w *workspace) relay(l *link, deadline time.Duration) (reusable bool, err error) {
	c, x := w.conn, &w.exchange
	data := l.buffer[headroom : headroom+l.filled]
	end, p := frame(data, 0)
	if p != complete {
		return w.relayOdd(l, deadline)
	}
	length, reusable, plain := w.plainHead(data[:end])
	if !plain {
		return w.relayOdd(l, deadline)
	}
	if len(data)-end > length { // more than was declared must not become the next response
		data, reusable = data[:end+length], false
	}
	got := len(data) - end
	if from := headroom + end - len(w.out); from >= 0 {
		copy(l.buffer[from:], w.out)
		data = l.buffer[from : headroom+len(data)]
	} else {
		data = append(w.out, data[end:]...)
	}
	for length -= got; ; length -= got {
		if !c.write(data) {
			return false, nil
		}
		if x.Bytes += int64(got); length == 0 {
			return reusable, nil
		}
		if got, err = l.read(c, l.buffer[:min(length, len(l.buffer))], c.lane.now()+l.timeout); got == 0 {
			return false, err
		}
		data = l.buffer[:got]
	}
}

// read reads more of a response. A deadline of 0 means none.
func (l *link) read(c *conn, p []byte, deadline time.Duration) (n int, err error) {
	if err := l.raw.Control(func(fd uintptr) { n, l.err = receive(fd, p) }); err != nil {
		return 0, err
	}
	if n > 0 || l.err != nil {
		return n, l.err
	}
	const forever = 100 * 365 * 24 * time.Hour
	if l.watch(c); deadline == 0 {
		deadline = forever
	}
	l.arm(c, deadline)
	return l.tcp.Read(p)
}

// spaceBeforeColon is bytes.Contains for " :", which would stop at every space.
func spaceBeforeColon(head []byte) bool {
	for at := bytes.IndexByte(head, ':'); at >= 0; at = bytes.IndexByte(head, ':') {
		if at > 0 && head[at-1] == ' ' {
			return true
		}
		head = head[at+1:]
	}
	return false
}

// plainHead turns an upstream's head into the client's, in the output. length
// is that of the body that follows.
func (w *workspace) plainHead(upstream []byte) (length int, reusable, plain bool) {
	parser := newParser(upstream)
	defer parsers.Put(parser)
	response := &parser.response
	if !bytes.HasPrefix(upstream, []byte("HTTP/1.1 ")) || response.Read(parser.reader) != nil || parser.reader.Buffered() > 0 {
		return 0, false, false
	}
	status := response.StatusCode()
	if pipeline.HasBody(status) {
		length = response.ContentLength()
	}
	if status < http.StatusOK || status > 599 || length < 0 || upstream[9] == ' ' || upstream[9] == '0' {
		return 0, false, false
	}
	if w.method == http.MethodHead {
		length = 0
	}
	if spaceBeforeColon(upstream) { // fasthttp would trim such a name, where net/http drops the line
		return 0, false, false
	}
	// fasthttp folds some repeated and empty headers away; the count shows it.
	lines := bytes.Count(upstream, []byte("\n")) - 2
	h := w.beginHead(status)
	plain, reusable = true, true
	for name, value := range response.All() {
		switch lines--; string(name) {
		case "Connection":
			closing, simple := readConnection(value)
			plain, reusable = plain && simple, reusable && !closing
		case "Transfer-Encoding", "Trailer", "Pragma":
			plain = false
		default:
			plain = plain && bytes.IndexByte(name, ' ') < 0
		}
		h.add(name, value)
	}
	if plain = plain && lines == 0; plain {
		h.end()
	} else {
		w.exchange.Status = 0
	}
	return length, reusable, plain
}
