// Package httpheader holds what several packages must agree on about HTTP headers.
package httpheader

import (
	"slices"
	"strconv"
	"strings"
)

// APIKey is the header that holds an API key if the spec names no other.
const APIKey = "X-API-Key"

var framing = []string{"Content-Length", "Transfer-Encoding", "Connection", "Keep-Alive", "Upgrade", "TE", "Trailer", "Proxy-Connection"}

// IsFraming says whether a header belongs to one connection or one message's
// framing, so that no spec or policy may set it.
func IsFraming(name string) bool {
	return slices.ContainsFunc(framing, func(known string) bool { return strings.EqualFold(name, known) })
}

// IsHopByHop says whether a proxy must remove the header with this canonical name.
func IsHopByHop(name string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authenticate", "Proxy-Authorization",
		"Te", "Trailer", "Transfer-Encoding", "Upgrade":
		return true
	}
	return false
}

// SameName compares two names as CGI-style back ends do, for which an underscore
// is a hyphen.
func SameName[A ~string | ~[]byte](a A, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(b) {
		if foldNameByte(a[i]) != foldNameByte(b[i]) {
			return false
		}
	}
	return true
}

func foldNameByte(c byte) byte {
	switch {
	case c == '_':
		return '-'
	case 'A' <= c && c <= 'Z':
		return c + 'a' - 'A'
	}
	return c
}

func isAmong(name string, names []string) bool {
	return slices.ContainsFunc(names, func(known string) bool { return SameName(name, known) })
}

var lists = []string{
	"Accept", "Accept-Charset", "Accept-Encoding", "Accept-Language", "Access-Control-Request-Headers", "Baggage", "Cache-Control",
	"CDN-Loop", "Connection", "Content-Encoding", "Content-Language", "Cookie", "Expect", "Forwarded", "If-Match", "If-None-Match",
	"Link", "Pragma", "Prefer", "Priority", "Sec-WebSocket-Extensions", "Sec-WebSocket-Protocol", "TE", "Tracestate", "Trailer",
	"Upgrade", "Via", "Warning", "X-Forwarded-For",
}

// IsList says whether a header is a list by nature, so that its lines add up.
func IsList(name string) bool { return isAmong(name, lists) }

// IsSetByProxies says whether a header counts only if it comes from a trusted proxy.
func IsSetByProxies(name string) bool {
	const prefix = "X-Forwarded-"
	if len(name) > len(prefix) {
		return SameName(name[:len(prefix)], prefix)
	}
	return SameName(name, "Forwarded") || SameName(name, "X-Real-Ip")
}

var clientAddresses = []string{"CF-Connecting-IP", "Fastly-Client-IP", "True-Client-IP", "X-Client-IP", "X-Envoy-External-Address"}

// DescribesClient says whether proxies use a header to say where a request came from.
func DescribesClient(name string) bool { return IsSetByProxies(name) || isAmong(name, clientAddresses) }

// AppendLine appends a header line in the form of HTTP/1.1.
func AppendLine[N, V ~string | ~[]byte](b []byte, name N, value V) []byte {
	b = append(b, name...)
	b = append(b, ':', ' ')
	b = append(b, value...)
	return append(b, '\r', '\n')
}

// AppendNumberLine appends a header line whose value is a number.
func AppendNumberLine(b []byte, name string, value int64) []byte {
	b = append(b, name...)
	b = append(b, ':', ' ')
	b = strconv.AppendInt(b, value, 10)
	return append(b, '\r', '\n')
}

// IsEventStream says whether a Content-Type is that of server-sent events.
func IsEventStream(contentType string) bool {
	const eventStream = "text/event-stream"
	return len(contentType) >= len(eventStream) && strings.EqualFold(contentType[:len(eventStream)], eventStream)
}
