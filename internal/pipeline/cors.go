package pipeline

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/services"
)

// CORS is x-a127-cors.
type CORS struct {
	Origins     []string // in lower case; each may hold one *
	Headers     string   // allowed in requests; if empty, whatever is asked for
	Expose      string
	Credentials bool
	MaxAge      string
}

// ExposedHeaders are the gateway's own, which a script may always read.
const ExposedHeaders = "Retry-After, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset, X-Request-Id"

// allowed returns the value of Access-Control-Allow-Origin, or "".
func (c *CORS) allowed(origin string) string {
	if origin == "" {
		return ""
	}
	lower := strings.ToLower(origin)
	if slices.ContainsFunc(c.Origins, func(pattern string) bool {
		before, after, wild := strings.Cut(pattern, "*")
		return pattern == lower || wild && len(lower) >= len(pattern) && strings.HasPrefix(lower, before) && strings.HasSuffix(lower, after)
	}) {
		if slices.Contains(c.Origins, "*") {
			return "*"
		}
		return origin
	}
	return ""
}

func (x *Exchange) isPreflight() bool {
	switch {
	case x.Method != http.MethodOptions:
		return false
	case x.Replay != nil: // another server's log does not say, but nearly every OPTIONS is one
		_, logged := x.Replay.Value("preflight")
		return logged || !x.Replay.HasValues()
	}
	return x.Request.Header("Origin") != "" && x.Request.Header("Access-Control-Request-Method") != ""
}

// preflight answers a preflight request, before any policy counts it.
func (x *Exchange) preflight() bool {
	if !x.isPreflight() {
		return false
	}
	x.record("preflight", "true")
	cors, reply := x.Plan.CORS, &x.Reply
	x.State, reply.Status = Answered, http.StatusNoContent
	if cors.allowed(x.Request.Header("Origin")) == "" {
		return true
	}
	add := func(name, value string) {
		if value != "" {
			reply.Header = append(reply.Header, services.Field{Name: name, Value: value})
		}
	}
	add("Vary", "Access-Control-Request-Headers")
	add("Access-Control-Allow-Methods", x.resource.Allow)
	add("Access-Control-Allow-Headers", cmp.Or(cors.Headers, strings.Join(x.Request.Headers("Access-Control-Request-Headers"), ", ")))
	add("Access-Control-Max-Age", cors.MaxAge)
	return true
}

func (x *Exchange) appendCORS(b []byte) []byte {
	cors := x.Plan.CORS
	b = appendLine(b, "Vary", "Origin")
	if allowed := cors.allowed(x.Request.Header("Origin")); allowed != "" {
		b = appendLine(appendLine(b, "Access-Control-Allow-Origin", headerSafe(allowed)), "Access-Control-Expose-Headers", cors.Expose)
		if cors.Credentials {
			b = appendLine(b, "Access-Control-Allow-Credentials", "true")
		}
	}
	return b
}
