package relay

import (
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/transport/http1"
)

// A Relay takes only a request that it forwards exactly as net/http would. The
// transports leave any other to net/http.

var methods = [...]string{"GET", "POST", "PUT", "DELETE", "HEAD", "PATCH", "OPTIONS"}

// SetLine sets the method and the target. It keeps only the target, and returns
// false if either is unsupported.
func (r *Request) SetLine(method, target string) bool {
	r.Method = ""
	for _, known := range &methods {
		if method == known {
			r.Method = known
			break
		}
	}
	if r.Method == "" || !strings.HasPrefix(target, "/") {
		return false
	}
	for i := range len(target) {
		if b := target[i]; b <= ' ' || b >= 0x7f || b == '#' {
			return false
		}
	}
	r.Path, r.Query, _ = strings.Cut(target, "?")
	if strings.IndexByte(r.Path, '%') < 0 {
		return true
	}
	_, err := url.PathUnescape(r.Path)
	return err == nil
}

// Framing is what a request's header says of its body and its connection.
type Framing struct {
	Length     int
	WantsClose bool
}

// ReadHeader sets Host from Header. It returns false if the header is unsupported.
func (r *Request) ReadHeader() (framing Framing, supported bool) {
	var host string
	var agents int
	var pragma, cacheControl bool
	for _, field := range r.Header {
		switch field.Name {
		case "Host":
			if host != "" || field.Value == "" {
				return framing, false
			}
			host = field.Value
		case "Content-Length": // the transport has refused a second one
			length, err := strconv.ParseUint(field.Value, 10, 32)
			if err != nil || length > MaxBody || len(field.Value) > 1 && field.Value[0] == '0' {
				return framing, false
			}
			framing.Length = int(length)
		case "Connection":
			closing, understood := http1.ReadConnection(field.Value)
			if !understood {
				return framing, false
			}
			framing.WantsClose = framing.WantsClose || closing
		case "User-Agent": // net/http sends on only one, and none that is empty
			agents++
			if agents > 1 || field.Value == "" {
				return framing, false
			}
		case "Pragma":
			pragma = true
		case "Cache-Control":
			cacheControl = true
		case "Transfer-Encoding", "Te", "Trailer", "Upgrade", "Expect":
			return framing, false
		default:
			if strings.IndexByte(field.Name, ' ') >= 0 {
				return framing, false
			}
		}
	}
	if pragma && !cacheControl { // net/http adds Cache-Control to a lone Pragma
		return framing, false
	}
	if host != r.Host {
		if !httpguts.ValidHostHeader(host) {
			return framing, false
		}
		r.Host = strings.Clone(host)
	}
	return framing, host != ""
}
