package upstream

import (
	"cmp"
	"net"
	"net/http"
	"strings"
)

// RewriteLocations applies RewriteLocation to a response's header.
func (f *Forward) RewriteLocations(header http.Header) {
	for _, name := range [...]string{"Location", "Content-Location"} {
		for i, value := range header[name] {
			header[name][i] = f.RewriteLocation(value)
		}
	}
}

// RewriteLocation turns a reference to the upstream into one to the gateway, and
// returns any other as it is. The result has no scheme and no host, so it is
// right for every name that the gateway goes by, also when it is cached.
func (f *Forward) RewriteLocation(location string) string {
	scheme, authority, rest := splitReference(location)
	if authority == "" && !strings.HasPrefix(rest, "/") || f.sendsClientToHTTPS(scheme, authority) {
		return location
	}
	for _, m := range f.membersNamed(scheme, authority) {
		path, ok := cutPathPrefix(rest, m.address.Prefix)
		if !ok {
			continue
		}
		if authority == "" && m.address.Prefix == "" && f.strippedBasePath() == "" {
			return location
		}
		// A browser drops tabs, and takes what follows two slashes of either kind for a host.
		return "/" + strings.TrimLeft(f.strippedBasePath()+path, "/\\\t")
	}
	return location
}

// sendsClientToHTTPS says whether a reference names, with HTTPS, the host that the
// client asked for without. An upstream may go by that name too, but a rewrite would loop.
func (f *Forward) sendsClientToHTTPS(scheme, authority string) bool {
	if scheme != "https" {
		return false
	}
	_, clientHost, clientScheme := forwarded(f.exchange, f.exchange.Request.Header("Host"))
	sameName := strings.EqualFold(strings.TrimSuffix(authority, ":443"), strings.TrimSuffix(clientHost, ":80"))
	return sameName && clientScheme == "http"
}

// membersNamed returns those that a reference can mean, first the one that answered.
func (f *Forward) membersNamed(scheme, authority string) []*member {
	var named []*member
	if authority == "" || f.isSameServer(scheme, authority, f.member, f.Host()) {
		named = append(named, f.member)
	}
	for _, m := range f.backend.members {
		if f.isSameServer(scheme, authority, m, m.address.Host) || f.isSameServer(scheme, authority, m, m.address.URL.Host) {
			named = append(named, m)
		}
	}
	return named
}

// isSameServer says whether a reference names a member that goes by ownAuthority.
func (f *Forward) isSameServer(scheme, authority string, m *member, ownAuthority string) bool {
	ownScheme := m.address.URL.Scheme
	host, port := splitAuthority(authority)
	ownHost, ownPort := splitAuthority(ownAuthority)
	if !strings.EqualFold(host, ownHost) {
		return false
	}
	if cmp.Or(port, defaultPort(cmp.Or(scheme, ownScheme))) == cmp.Or(ownPort, defaultPort(ownScheme)) {
		return true
	}
	// A back end may join its Host to the client's scheme. Any other scheme is a
	// redirect to that scheme, which would loop if it were rewritten.
	_, _, clientScheme := forwarded(f.exchange, "")
	return port == ownPort && scheme == clientScheme
}

// splitReference splits an http, https or scheme-relative URL. Anything else is all rest.
func splitReference(reference string) (scheme, authority, rest string) {
	before, after, found := strings.Cut(reference, "//")
	before = strings.ToLower(before)
	if !found || before != "" && before != "http:" && before != "https:" {
		return "", "", reference
	}
	end := strings.IndexAny(after, "/\\?#")
	if end < 0 {
		end = len(after)
	}
	if end == 0 {
		return "", "", "" // malformed, so it names nothing of the upstream's
	}
	return strings.TrimSuffix(before, ":"), after[:end], after[end:]
}

func splitAuthority(authority string) (host, port string) {
	host, port, err := net.SplitHostPort(authority)
	if err != nil {
		return strings.Trim(authority, "[]"), ""
	}
	return host, port
}

func defaultPort(scheme string) string {
	if scheme == "https" {
		return "443"
	}
	return "80"
}

// cutPathPrefix removes whole segments from the start of a path, which may have a query.
func cutPathPrefix(path, prefix string) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(path, prefix)
	return rest, ok && (rest == "" || strings.ContainsAny(rest[:1], "/\\?#"))
}
