package pipeline

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/httpheader"
)

// ForwardedOrigin returns the values of X-Forwarded-Proto and X-Forwarded-Host.
// What the peer says of them counts only if it is a trusted proxy.
func (x *Exchange) ForwardedOrigin(clientHost string) (scheme, host string) {
	scheme = "http"
	if x.TLS {
		scheme = "https"
	}
	if !x.PeerTrusted() {
		return scheme, clientHost
	}
	proxyScheme, _ := x.Wire.Header("X-Forwarded-Proto", 0)
	proxyHost, _ := x.Wire.Header("X-Forwarded-Host", 0)
	return cmp.Or(proxyScheme, scheme), cmp.Or(proxyHost, clientHost)
}

// originHeaders are those from which back ends work out their own URL.
var originHeaders = []string{
	"X-Forwarded-Proto", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Scheme", "X-Forwarded-Ssl", "X-Forwarded-Prefix",
}

// Origin implements message.Source.
func (v *view) Origin() string {
	x := v.x
	clientHost, _ := x.Wire.Header("Host", 0)
	scheme, host := x.ForwardedOrigin(clientHost)
	upstream := x.Operation.Upstream
	// What the spec sets is the same for all requests, or else is part of auth.id.
	if upstream.setsHeader("X-Forwarded-Proto") {
		scheme = ""
	}
	if upstream.setsHeader("X-Forwarded-Host") {
		host = ""
	}
	origin := scheme + "://" + strings.ToLower(host)
	if upstream == nil { // a Go handler gets the request as it came
		return origin + " " + strings.ToLower(clientHost) + v.passedOnOrigin(originHeaders)
	}
	if x.PeerTrusted() {
		return origin + v.passedOnOrigin(originHeaders[2:]) // the gateway sets the first two
	}
	return origin
}

// passedOnOrigin returns what the named headers and Forwarded say of the origin.
func (v *view) passedOnOrigin(names []string) string {
	var told []byte
	for _, name := range names {
		first, given := v.Header(name, 0)
		if repeats := v.HeaderRepeats(name); given || repeats != nil {
			told = fmt.Appendf(told, " %s%q%q", name, first, repeats)
		}
	}
	forwarded := strings.ToLower(strings.Join(v.x.Request.Headers("Forwarded"), ","))
	for pair := range strings.FieldsFuncSeq(forwarded, func(r rune) bool { return r == ';' || r == ',' }) {
		name, _, _ := strings.Cut(strings.TrimSpace(pair), "=")
		if name != "for" && name != "by" { // these differ from client to client
			told = fmt.Appendf(told, " %q", pair)
		}
	}
	return string(told)
}

// setsHeader says whether the spec replaces a header. u may be nil.
func (u *Upstream) setsHeader(name string) bool {
	return u != nil && slices.ContainsFunc(u.Headers, func(header HeaderTemplate) bool { return httpheader.SameName(header.Name, name) })
}
