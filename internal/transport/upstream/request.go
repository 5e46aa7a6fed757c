package upstream

import (
	"cmp"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// What a back end is sent is decided here, so that it gets the same request from
// every transport.

// Path returns the path for the instance, in two parts so that nothing is allocated.
func (f *Forward) Path() (prefix, path string) {
	prefix = f.member.address.Prefix
	path = f.exchange.ForwardPath
	// The client may have spelled the base path otherwise, but with as many segments.
	for range strings.Count(f.strippedBasePath(), "/") {
		next := strings.IndexByte(path[1:], '/')
		if next < 0 {
			return cmp.Or(prefix, "/"), ""
		}
		path = path[1+next:]
	}
	return prefix, path
}

func (f *Forward) strippedBasePath() string {
	if f.backend.config.StripBasePath {
		return f.exchange.Operation.BasePath
	}
	return ""
}

// Host returns the Host header for the instance.
func (f *Forward) Host() string {
	for _, field := range f.exchange.UpstreamHeader {
		if field.Name == "Host" && field.Value != "" && httpguts.ValidHostHeader(field.Value) {
			return field.Value
		}
	}
	return f.member.address.Host
}

// DropsHeader says whether a header of the client's stays out of the forwarded
// request, because the gateway sets it or because only a trusted proxy may.
func DropsHeader(x *pipeline.Exchange, name string) bool {
	if isSetByGateway(name) || httpheader.IsSetByProxies(name) && !x.PeerTrusted() {
		return true
	}
	for _, field := range x.UpstreamHeader {
		if httpheader.SameName(name, field.Name) {
			return true
		}
	}
	return false
}

func isSetByGateway(name string) bool {
	for _, own := range [...]string{"X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Request-Id"} {
		if httpheader.SameName(name, own) {
			return true
		}
	}
	return false
}

// AppendHeader appends the lines that the gateway and the spec add to a forwarded
// request, but for Host. clientHost is the Host that the client sent.
func AppendHeader(b []byte, x *pipeline.Exchange, clientHost string) []byte {
	clients, host, proto := forwarded(x, clientHost)
	b = appendDefault(b, x, "X-Forwarded-For", clients)
	b = appendDefault(b, x, "X-Forwarded-Host", host)
	b = appendDefault(b, x, "X-Forwarded-Proto", proto)
	b = appendDefault(b, x, "X-Request-Id", x.ID())
	for _, field := range x.UpstreamHeader {
		if field.Value != "" && field.Name != "Host" {
			b = httpheader.AppendLine(b, field.Name, field.Value)
		}
	}
	return b
}

// appendDefault appends a line unless the spec sets that header.
func appendDefault[V string | []byte](b []byte, x *pipeline.Exchange, name string, value V) []byte {
	for _, field := range x.UpstreamHeader {
		if field.Name == name {
			return b
		}
	}
	return httpheader.AppendLine(b, name, value)
}

// forwarded returns the values of X-Forwarded-For, -Host and -Proto. What the
// peer says of them counts only if it is a trusted proxy.
func forwarded(x *pipeline.Exchange, clientHost string) (clients, host, proto string) {
	clients = x.PeerText
	proto, host = x.ForwardedOrigin(clientHost)
	if !x.PeerTrusted() {
		return clients, host, proto
	}
	if earlier := x.Request.Headers("X-Forwarded-For"); len(earlier) > 0 {
		clients = strings.Join(earlier, ", ") + ", " + clients
	}
	return clients, host, proto
}
