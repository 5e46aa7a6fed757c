package fastlane

import (
	"bytes"
	"net/http"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
)

// simpleResponse is a response of known length, with a head that fasthttp and
// net/http read alike.
type simpleResponse struct {
	bodyLength int
	keepAlive  bool
}

// relay sends on the response that has begun on w.call. It does so itself if
// that is a simple one, and otherwise through relayStream.
func (w *workspace) relay() error {
	data := w.call.firstBytes()
	headSize, result := findHeadEnd(data, 0)
	if result != complete {
		return w.relayStream()
	}
	response, ok := w.translateHead(data[:headSize])
	if !ok {
		return w.relayStream()
	}
	body := data[headSize:]
	if len(body) > response.bodyLength { // more than was declared must not become the next response
		body = body[:response.bodyLength]
		response.keepAlive = false
	}
	if len(body) == response.bodyLength {
		w.responseEnded(response.keepAlive)
	} else {
		w.exchange.Transfer().AwaitBody()
	}
	if !w.conn.write(w.prependHead(headroom+headSize, body)) {
		return nil
	}
	w.exchange.Bytes += int64(len(body))
	return w.relayBody(response.bodyLength-len(body), response.keepAlive)
}

// prependHead returns the client's head and then body, which is at offset in the
// call's buffer. It copies the head if that fits before the body.
func (w *workspace) prependHead(offset int, body []byte) []byte {
	start := offset - len(w.out)
	if start < 0 {
		return append(w.out, body...)
	}
	copy(w.call.buffer[start:], w.out)
	return w.call.buffer[start : offset+len(body)]
}

// relayBody copies so many bytes from the upstream to the client.
func (w *workspace) relayBody(remaining int, keepAlive bool) error {
	buffer := w.call.buffer[:]
	for remaining > 0 {
		n, err := w.call.read(buffer[:min(remaining, len(buffer))], socket.Now()+w.call.timeout)
		if n == 0 {
			return err
		}
		if n == remaining {
			w.responseEnded(keepAlive)
		}
		if !w.conn.write(buffer[:n]) {
			return nil
		}
		w.exchange.Bytes += int64(n)
		remaining -= n
	}
	return nil
}

// translateHead turns an upstream's head into the client's, in the output. It
// returns false if the response is not a simple one.
func (w *workspace) translateHead(head []byte) (simpleResponse, bool) {
	if !hasSimpleStatusLine(head) || hasSpaceBeforeColon(head) {
		return simpleResponse{}, false
	}
	parser := newParser(head)
	defer parsers.Put(parser)
	parsed := &parser.response
	if parsed.Read(parser.reader) != nil || parser.reader.Buffered() > 0 {
		return simpleResponse{}, false
	}
	status := parsed.StatusCode()
	response := simpleResponse{keepAlive: true}
	if pipeline.HasBody(status) {
		response.bodyLength = parsed.ContentLength()
	}
	if status < http.StatusOK || status > 599 || response.bodyLength < 0 {
		return simpleResponse{}, false
	}
	if w.method == http.MethodHead {
		response.bodyLength = 0
	}
	writer := w.beginHead(status)
	simple := true
	lines := 0
	for name, value := range parsed.All() {
		lines++
		switch string(name) {
		case "Connection":
			closing, understood := readConnection(value)
			simple = simple && understood
			response.keepAlive = response.keepAlive && !closing
		case "Keep-Alive":
			w.call.conn.HeedKeepAlive(unsafeString(value))
		case "Location", "Content-Location":
			value = []byte(w.upstream.RewriteLocation(string(value)))
		case "Transfer-Encoding", "Trailer", "Pragma":
			simple = false
		default:
			simple = simple && bytes.IndexByte(name, ' ') < 0
		}
		writer.add(name, value)
	}
	// fasthttp folds some repeated and empty headers away, which the count shows.
	if !simple || lines != bytes.Count(head, []byte("\n"))-2 {
		w.exchange.Status = 0
		return simpleResponse{}, false
	}
	writer.end()
	w.exchange.ResponseBegan(status, unsafeString(parsed.ContentType()))
	return response, true
}

func hasSimpleStatusLine(head []byte) bool {
	rest, ok := bytes.CutPrefix(head, []byte("HTTP/1.1 "))
	return ok && rest[0] != ' ' && rest[0] != '0'
}

// hasSpaceBeforeColon finds a name that fasthttp would trim, where net/http drops
// the line. bytes.Contains for " :" would stop at every space.
func hasSpaceBeforeColon(head []byte) bool {
	for {
		colon := bytes.IndexByte(head, ':')
		if colon < 0 {
			return false
		}
		if colon > 0 && head[colon-1] == ' ' {
			return true
		}
		head = head[colon+1:]
	}
}
