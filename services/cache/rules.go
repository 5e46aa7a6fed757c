package cache

import (
	"crypto/sha256"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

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
	if length := r.Header("Content-Length"); length != "" && length != "0" {
		return true
	}
	return r.Header("Range") != "" || r.Header("Upgrade") != "" || slices.Contains(items(r.Headers("Cache-Control")...), "no-store")
}

func items(lines ...string) (all []string) {
	for item := range strings.SplitSeq(strings.ToLower(strings.Join(lines, ",")), ",") {
		if item = strings.TrimSpace(item); item != "" {
			all = append(all, item)
		}
	}
	return all
}

// judge returns for how long a response may be kept, at most ttl, and the
// headers that it varies by.
func judge(status int, header []services.Field, ttl time.Duration) (time.Duration, []string) {
	if status != http.StatusOK && status != http.StatusNonAuthoritativeInfo && status != http.StatusNoContent {
		return 0, nil
	}
	var vary []string
	ages := map[string]time.Duration{}
	for _, field := range header {
		switch name := strings.ToLower(field.Name); {
		case name == "set-cookie", name == "content-type" && strings.HasPrefix(field.Value, "text/event-stream"), !utf8.ValidString(field.Value):
			return 0, nil
		case name == "vary":
			vary = append(vary, items(field.Value)...)
		case name == "content-encoding":
			vary = append(vary, "accept-encoding")
		case name == "cache-control":
			for _, directive := range items(field.Value) {
				word, value, _ := strings.Cut(directive, "=")
				if word == "private" || word == "no-store" || word == "no-cache" {
					return 0, nil
				}
				seconds, _ := strconv.ParseUint(strings.Trim(value, `"`), 10, 32) // a malformed age is 0
				ages[word] = time.Duration(seconds) * time.Second
			}
		}
	}
	// The gateway sets the X-Forwarded headers, so the request cannot say what they are.
	if slices.ContainsFunc(vary, func(name string) bool { return name == "*" || strings.HasPrefix(name, "x-forwarded-") }) {
		return 0, nil
	}
	slices.Sort(vary)
	for _, word := range []string{"s-maxage", "max-age"} {
		if age, given := ages[word]; given {
			return min(ttl, age), slices.Compact(vary)
		}
	}
	return ttl, slices.Compact(vary)
}

// hit returns the verdict that answers from a record.
func hit(r *record) services.Verdict {
	response := &services.Response{Status: r.Status, Body: r.Body, Header: make([]services.Field, len(r.Header))}
	for i, field := range r.Header {
		response.Header[i] = services.Field{Name: field[0], Value: field[1]}
	}
	age := max(0, time.Duration(r.TTL)*time.Millisecond-r.left) / time.Second
	return services.Verdict{Response: response, Header: []services.Field{{Name: "X-Cache", Value: "HIT"}, {Name: "Age", Value: strconv.Itoa(int(age))}}}
}

var miss = []services.Field{{Name: "X-Cache", Value: "MISS"}}
