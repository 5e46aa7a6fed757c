package pipeline

import (
	"bytes"
	"net/textproto"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/services"
)

// AppendHeader appends the lines that the gateway puts on a request's response,
// whoever makes it. They are written straight into the transport's buffer, since
// a refusal is little else.
func AppendHeader(b []byte, x *Exchange) []byte {
	start := len(b)
	b = httpheader.AppendLine(b, "X-Request-Id", x.ID())
	if x.State == Answered && x.Reply.RetryAfter > 0 {
		b = httpheader.AppendNumberLine(b, "Retry-After", ceilSeconds(x.Reply.RetryAfter))
	}
	if x.State == Answered && x.Reply.ContentType == plainText {
		b = append(b, "X-Content-Type-Options: nosniff\r\n"...)
	}
	b = appendRateLimit(b, x.Results)
	b = appendQuota(b, x.Results)
	if x.Plan.CORS != nil {
		b = x.Plan.CORS.appendHeader(b, x.Request.Header("Origin"))
	}
	for _, field := range x.Reply.Header {
		b = setLine(b, start, field)
	}
	return b
}

// setLine appends a header, in place of any of its name from start on.
func setLine(b []byte, start int, field services.Field) []byte {
	mayRepeat := field.Name == "Vary" || field.Name == "WWW-Authenticate"
	if from, to := findLine(b[start:], field.Name); from >= 0 && !mayRepeat {
		b = slices.Delete(b, start+from, start+to)
	}
	if !maySend(field.Name) {
		return b
	}
	return httpheader.AppendLine(b, field.Name, headerSafe(field.Value))
}

// sendableFields returns a provider's header as a transport may write it: with
// canonical names, one line for each field, and nothing that frames the response.
// It copies only a header that has to change.
func sendableFields(fields []services.Field) []services.Field {
	if !slices.ContainsFunc(fields, needsCleaning) {
		return fields
	}
	var clean []services.Field
	for _, field := range fields {
		if maySend(field.Name) {
			clean = append(clean, services.Field{Name: textproto.CanonicalMIMEHeaderKey(field.Name), Value: headerSafe(field.Value)})
		}
	}
	return clean
}

func needsCleaning(field services.Field) bool {
	isCanonical := field.Name == textproto.CanonicalMIMEHeaderKey(field.Name)
	return !isCanonical || !maySend(field.Name) || !httpguts.ValidHeaderFieldValue(field.Value)
}

// maySend says whether a policy may put a header with this name on a response.
func maySend(name string) bool {
	return httpguts.ValidHeaderFieldName(name) && !httpheader.IsFraming(name)
}

// findLine returns where the line with the name is in AppendHeader's lines, or -1.
func findLine(lines []byte, name string) (from, to int) {
	for ; from < len(lines); from = to {
		to = from + bytes.IndexByte(lines[from:], '\n') + 1
		colon := from + len(name)
		if colon < to && lines[colon] == ':' && strings.EqualFold(string(lines[from:colon]), name) {
			return from, to
		}
	}
	return -1, -1
}

// ReplacesHeader says whether the gateway's lines, from AppendHeader, take the
// place of the target's with this canonical name. Lists that both can add to stay.
func ReplacesHeader(x *Exchange, lines []byte, name string) bool {
	switch name {
	case "Ratelimit", "Ratelimit-Policy", "Vary", "Access-Control-Expose-Headers":
		return false
	case "Access-Control-Allow-Origin", "Access-Control-Allow-Credentials":
		if x.Plan.CORS != nil { // the spec alone says who may read
			return true
		}
	}
	if len(x.Reply.Header) == 0 && !strings.HasPrefix(name, "X-") && !strings.HasPrefix(name, "Access-") {
		return false
	}
	from, _ := findLine(lines, name)
	return from >= 0
}

func ceilSeconds(d time.Duration) int64 { return int64((d + time.Second - 1) / time.Second) }

// appendRateLimit appends the IETF RateLimit headers, with an item for each policy.
func appendRateLimit(b []byte, results Results) []byte {
	start := len(b)
	separator := "RateLimit-Policy: "
	for i := range results {
		if r := &results[i]; r.inRateLimitHeaders() {
			b = append(b, separator...)
			b = append(b, r.Step.RateLimitName...)
			b = appendParameter(b, ";q=", r.Usage.Limit)
			b = appendParameter(b, ";w=", ceilSeconds(r.Usage.Window))
			separator = ", "
		}
	}
	if len(b) == start {
		return b
	}
	separator = "\r\nRateLimit: "
	for i := range results {
		if r := &results[i]; r.inRateLimitHeaders() {
			b = append(b, separator...)
			b = append(b, r.Step.RateLimitName...)
			b = appendParameter(b, ";r=", r.Usage.Remaining)
			b = appendParameter(b, ";t=", ceilSeconds(r.Usage.Reset))
			separator = ", "
		}
	}
	return append(b, "\r\n"...)
}

func (r *Result) inRateLimitHeaders() bool { return r.Usage.Limit != 0 && r.Step.RateLimitName != "" }

func appendParameter(b []byte, prefix string, value int64) []byte {
	b = append(b, prefix...)
	return strconv.AppendInt(b, value, 10)
}

// appendQuota appends the X-RateLimit headers of the quota that refused, or else
// of the one that has least left.
func appendQuota(b []byte, results Results) []byte {
	var quota *services.Usage
	for i := range results {
		r := &results[i]
		if !r.Usage.Quota || r.Step.DryRun() {
			continue
		}
		if quota == nil || r.Usage.Remaining < quota.Remaining || r.Outcome == Refused {
			quota = &r.Usage
		}
	}
	if quota == nil {
		return b
	}
	b = httpheader.AppendNumberLine(b, "X-RateLimit-Limit", quota.Limit)
	b = httpheader.AppendNumberLine(b, "X-RateLimit-Remaining", quota.Remaining)
	return httpheader.AppendNumberLine(b, "X-RateLimit-Reset", ceilSeconds(quota.Reset))
}

// RateLimitName returns a service's name as a string of a structured header,
// which holds only printable ASCII.
func RateLimitName(name string) string {
	const hex = "0123456789ABCDEF"
	quoted := []byte{'"'}
	for _, c := range []byte(name) {
		switch {
		case c == '"' || c == '\\':
			quoted = append(quoted, '\\', c)
		case c < ' ' || c > '~':
			quoted = append(quoted, '%', hex[c>>4], hex[c&15])
		default:
			quoted = append(quoted, c)
		}
	}
	return string(append(quoted, '"'))
}
