package cache

import (
	"crypto/sha256"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/services"
)

// digest names a record, in a fixed size whatever its parts.
func digest(parts ...string) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", parts)))
}

// nameOf returns the name of a request's own record. A key that is unset means
// the URL, not one record for all URLs. The port is left out, since gateways
// that share a store may differ in it.
func nameOf(call *services.Call) string {
	if call.Key != services.DefaultKey {
		return digest("key", call.Key)
	}
	host := call.Request.Header("Host")
	if bare, _, err := net.SplitHostPort(host); err == nil {
		host = bare
	}
	return digest("url", strings.ToLower(host), call.Request.Var("request.uri"))
}

// identityOf returns who asks, or "" for an anonymous client. Under a URL's name
// it holds any unusual spelling of the path too: a back end may answer /A/ and /a
// differently, though a write to either drops both.
func identityOf(call *services.Call) string {
	r := call.Request
	identity := r.Var("auth.id")
	if spelled := r.Var("request.rawpath"); call.Key == services.DefaultKey && spelled != "" && spelled != r.Path() {
		return digest(identity, spelled)
	}
	return identity
}

// variantOf returns what tells a request's answer from the others under its
// key, or "" for the one that anonymous clients share.
func variantOf(r *helpers.Request, identity string, vary []string) string {
	if identity == "" && len(vary) == 0 {
		return ""
	}
	parts := []string{identity}
	for _, name := range vary {
		parts = append(parts, name, fmt.Sprintf("%q", r.Headers(name)))
	}
	return digest(parts...)
}

// bypasses says whether a GET asks for more than its key can say.
func bypasses(r *helpers.Request) bool {
	return r.Header("Range") != "" || r.Header("Upgrade") != "" || slices.Contains(listItems(r.Headers("Cache-Control")...), "no-store")
}

func listItems(lines ...string) (all []string) {
	for item := range strings.SplitSeq(strings.ToLower(strings.Join(lines, ",")), ",") {
		item = strings.TrimSpace(item)
		if item != "" {
			all = append(all, item)
		}
	}
	return all
}

// hit returns the verdict that answers from a record.
func hit(r *record) services.Verdict {
	response := &services.Response{Status: r.Status, Body: r.Body, Header: make([]services.Field, 0, len(r.Header))}
	var initialAge time.Duration
	for _, field := range r.Header {
		if strings.EqualFold(field[0], "Age") {
			initialAge = max(initialAge, seconds(field[1]))
		} else {
			response.Header = append(response.Header, services.Field{Name: field[0], Value: field[1]})
		}
	}
	age := initialAge + max(0, r.lifetime()-r.remaining)
	return services.Verdict{Response: response, Header: []services.Field{
		{Name: "X-Cache", Value: "HIT"},
		{Name: "Age", Value: strconv.FormatInt(int64(age/time.Second), 10)},
	}}
}

var miss = []services.Field{{Name: "X-Cache", Value: "MISS"}}
