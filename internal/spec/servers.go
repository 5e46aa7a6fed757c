package spec

import (
	"cmp"
	"net/url"
	"regexp"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec/route"
)

// These bound what a server's variables can expand to.
const (
	maxServerURL    = 4096
	maxVariableUses = 4
)

var versionSegment = regexp.MustCompile(`^v?\d+\.\d+$`)

// basePath is the path of the first server. Its host is never an upstream.
func (r openAPI3) basePath(pathItem *tree.Node) string {
	servers := pathItem.Get("servers").Elements()
	if len(servers) == 0 {
		servers = r.root.Get("servers").Elements()
	}
	if len(servers) == 0 {
		return ""
	}
	base, ok := serverPath(servers[0])
	if !ok {
		r.problems.Errorf(servers[0].Pos, "the server's url has no usable path; write one such as /v1, and give each {variable} a default")
	}
	for _, server := range servers[1:] {
		if path, ok := serverPath(server); ok && path != base {
			r.problems.Warnf(server.Pos, "only the first server's path, %s, is served, not %s; put the gateway's server first",
				cmp.Or(base, "/"), cmp.Or(path, "/"))
		}
	}
	return base
}

// serverPath returns the path of a server's URL, with no trailing slash.
func serverPath(server *tree.Node) (string, bool) {
	address := withoutHost(serverURL(server))
	parsed, err := url.Parse(address)
	if err != nil || strings.ContainsAny(address, "{}") {
		return "", false
	}
	template, err := route.Parse(strings.TrimPrefix(parsed.EscapedPath(), "."))
	if err != nil {
		return "", false
	}
	return strings.TrimSuffix(template.String(), "/"), true
}

// serverURL returns a server's URL with the defaults of its variables filled in.
func serverURL(server *tree.Node) string {
	address := cmp.Or(server.Get("url").Str(), server.Str())
	for _, variable := range server.Get("variables").Pairs() {
		value := variable.Value.Get("default")
		if value.IsScalar() && len(address)+len(value.Text) < maxServerURL {
			address = strings.Replace(address, "{"+variable.Key+"}", value.Text, maxVariableUses)
		}
	}
	return address
}

// withoutHost does not use url.Parse, since a host may lack a scheme or hold
// variables with no default.
func withoutHost(address string) string {
	if _, afterScheme, absolute := strings.Cut(address, "//"); absolute {
		_, path, _ := strings.Cut(afterScheme, "/")
		return "/" + path
	}
	first, path, _ := strings.Cut(address, "/")
	looksLikeHost := strings.ContainsAny(strings.Trim(first, "."), ".:")
	if looksLikeHost && !versionSegment.MatchString(first) {
		return "/" + path
	}
	return address
}
