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
func SameName(a, b string) bool {
	return len(a) == len(b) && strings.EqualFold(strings.ReplaceAll(a, "_", "-"), strings.ReplaceAll(b, "_", "-"))
}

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
