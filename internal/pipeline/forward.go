package pipeline

import (
	"cmp"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// What follows is said once here, so that a back end gets the same request
// from either lane.

// Forwarded returns the values of X-Forwarded-For, -Host and -Proto. What the
// peer says of them counts only if it is a trusted proxy.
func (x *Exchange) Forwarded(host string) (clients, forHost, proto string) {
	clients, proto = x.PeerText, "http"
	if x.TLS {
		proto = "https"
	}
	if !x.PeerTrusted() {
		return clients, host, proto
	}
	if earlier := x.Request.Headers("X-Forwarded-For"); len(earlier) > 0 {
		clients = strings.Join(earlier, ", ") + ", " + clients
	}
	return clients, cmp.Or(x.Request.Header("X-Forwarded-Host"), host), cmp.Or(x.Request.Header("X-Forwarded-Proto"), proto)
}

// Withholds says whether a header of the client's stays out of the forwarded
// request, because the gateway sets it or does not believe it. An underscore
// counts as a hyphen, as it does for CGI-style back ends.
func (x *Exchange) Withholds(name string) bool {
	if len(name) >= len("Forwarded") && (name[0]|0x20 == 'x' || name[0]|0x20 == 'f') {
		for _, own := range [...]string{"X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Request-Id"} {
			if sameHeader(name, own) {
				return true
			}
		}
		const prefix = "X-Forwarded-"
		if sameHeader(name, "Forwarded") || sameHeader(name, "X-Real-Ip") || len(name) > len(prefix) && sameHeader(name[:len(prefix)], prefix) {
			if !x.PeerTrusted() {
				return true
			}
		}
	}
	for _, field := range x.UpstreamHeader {
		if sameHeader(name, field.Name) {
			return true
		}
	}
	return false
}

// Overrides says whether the spec sets the header for the upstream.
func (x *Exchange) Overrides(name string) bool {
	for _, field := range x.UpstreamHeader {
		if strings.EqualFold(name, field.Name) {
			return true
		}
	}
	return false
}

// UpstreamHost returns the Host header for the upstream.
func (x *Exchange) UpstreamHost() string {
	for _, field := range x.UpstreamHeader {
		if field.Name == "Host" && field.Value != "" && httpguts.ValidHostHeader(field.Value) {
			return field.Value
		}
	}
	return x.Operation.Upstream.URL.Host
}

func sameHeader(a, b string) bool {
	return len(a) == len(b) && strings.EqualFold(strings.ReplaceAll(a, "_", "-"), strings.ReplaceAll(b, "_", "-"))
}
