package pipeline

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/spec"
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
const ExposedHeaders = "Retry-After, RateLimit, RateLimit-Policy, " +
	"X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset, X-Request-Id"

// allowOrigin returns the value of Access-Control-Allow-Origin, or "".
func (c *CORS) allowOrigin(origin string) string {
	if origin == "" {
		return ""
	}
	if slices.Contains(c.Origins, "*") {
		return "*"
	}
	lower := strings.ToLower(origin)
	for _, pattern := range c.Origins {
		if originMatches(pattern, lower) {
			return origin
		}
	}
	return ""
}

func originMatches(pattern, origin string) bool {
	before, after, hasWildcard := strings.Cut(pattern, "*")
	if !hasWildcard {
		return pattern == origin
	}
	return len(origin) >= len(pattern) && strings.HasPrefix(origin, before) && strings.HasSuffix(origin, after)
}

// preflightReply answers a preflight request for a path.
func (c *CORS) preflightReply(r *helpers.Request, resource *Resource) Reply {
	reply := Reply{Status: http.StatusNoContent}
	if c.allowOrigin(r.Header("Origin")) == "" {
		return reply
	}
	add := func(name, value string) {
		if value != "" {
			reply.Header = append(reply.Header, services.Field{Name: name, Value: value})
		}
	}
	requested := strings.Join(r.Headers("Access-Control-Request-Headers"), ", ")
	add("Vary", "Access-Control-Request-Headers")
	if resource.listed(spec.AnyMethod) != nil {
		add("Vary", "Access-Control-Request-Method")
	}
	add("Access-Control-Allow-Methods", resource.preflightMethods(r.Header("Access-Control-Request-Method")))
	add("Access-Control-Allow-Headers", cmp.Or(c.Headers, requested))
	add("Access-Control-Max-Age", c.MaxAge)
	return reply
}

// appendHeader appends the lines that every response gets.
func (c *CORS) appendHeader(b []byte, origin string) []byte {
	b = httpheader.AppendLine(b, "Vary", "Origin")
	allowed := c.allowOrigin(origin)
	if allowed == "" {
		return b
	}
	b = httpheader.AppendLine(b, "Access-Control-Allow-Origin", headerSafe(allowed))
	b = httpheader.AppendLine(b, "Access-Control-Expose-Headers", c.Expose)
	if c.Credentials {
		b = httpheader.AppendLine(b, "Access-Control-Allow-Credentials", "true")
	}
	return b
}
