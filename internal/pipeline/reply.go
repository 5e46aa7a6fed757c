package pipeline

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/services"
)

// Reply is an answer that the gateway gives itself. Its headers, but for
// ContentType and Stored, come from Exchange.AppendHeader.
type Reply struct {
	Status      int
	ContentType string
	Body        []byte
	Stored      []services.Field // a cached response's own headers
	Header      []services.Field // from policies and rules
	RetryAfter  time.Duration
}

// HasBody says whether a response with the status may have a body.
func HasBody(status int) bool { return status >= 200 && status != 204 && status != 304 }

// AppendHeader appends the lines that the gateway puts on this request's
// response, whoever makes it. They are written straight into the transport's
// buffer, since a refusal is little else.
func (x *Exchange) AppendHeader(b []byte) []byte {
	from := len(b)
	b = append(append(append(b, "X-Request-Id: "...), x.ID()...), "\r\n"...)
	if x.State == Answered && x.Reply.RetryAfter > 0 {
		b = append(appendNumber(append(b, "Retry-After: "...), seconds(x.Reply.RetryAfter)), "\r\n"...)
	}
	if x.State == Answered && x.Reply.ContentType == plainText {
		b = append(b, "X-Content-Type-Options: nosniff\r\n"...)
	}
	if b = x.appendLimits(b); x.Plan.CORS != nil {
		b = x.appendCORS(b)
	}
	for _, header := range x.Reply.Header {
		if at, end := findLine(b[from:], header.Name); at >= 0 && !slices.Contains([]string{"Vary", "WWW-Authenticate"}, header.Name) {
			b = slices.Delete(b, from+at, from+end)
		}
		if httpguts.ValidHeaderFieldName(header.Name) && !IsFraming(header.Name) {
			b = appendLine(b, header.Name, headerSafe(header.Value))
		}
	}
	return b
}

// findLine returns where the line with the name is in AppendHeader's lines, or -1.
func findLine(lines []byte, name string) (at, end int) {
	for ; at < len(lines); at = end {
		end = at + bytes.IndexByte(lines[at:], '\n') + 1
		if colon := at + len(name); colon < end && lines[colon] == ':' && strings.EqualFold(string(lines[at:colon]), name) {
			return at, end
		}
	}
	return -1, -1
}

// Displaces says whether the gateway's lines, from AppendHeader, take the place
// of the target's with this canonical name. Lists that both can add to stay.
func (x *Exchange) Displaces(lines []byte, name string) bool {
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
	at, _ := findLine(lines, name)
	return at >= 0
}

func appendLine(b []byte, name, value string) []byte {
	return append(append(append(append(b, name...), ": "...), value...), "\r\n"...)
}

// IsFraming says whether a header belongs to one connection or one message's
// framing, so that no spec or policy may set it.
func IsFraming(name string) bool {
	for _, framing := range []string{"Content-Length", "Transfer-Encoding", "Connection", "Keep-Alive", "Upgrade", "TE", "Trailer", "Proxy-Connection"} {
		if strings.EqualFold(name, framing) {
			return true
		}
	}
	return false
}

// seconds rounds up.
func seconds(d time.Duration) int64 { return int64((d + time.Second - 1) / time.Second) }

// appendLimits appends the IETF RateLimit headers, with an item for each policy,
// and the X-RateLimit headers of the quota that has least left.
func (x *Exchange) appendLimits(b []byte) []byte {
	var quota *services.Usage
	items := 0
	for i := range x.Results {
		r := &x.Results[i]
		if u := &r.Usage; u.Quota && !r.Step.DryRun && (quota == nil || u.Remaining < quota.Remaining || r.Outcome == Refused) {
			quota = u
		}
		if r.Usage.Limit == 0 || r.Step.Label == "" {
			continue
		}
		if items++; items == 1 {
			b = append(b, "RateLimit-Policy: "...)
		} else {
			b = append(b, ", "...)
		}
		b = appendNumber(append(append(b, r.Step.Label...), ";q="...), r.Usage.Limit)
		b = appendNumber(append(b, ";w="...), seconds(r.Usage.Window))
	}
	if items > 0 {
		b = append(b, "\r\nRateLimit: "...)
	}
	for i := 0; items > 0; i++ {
		if r := &x.Results[i]; r.Usage.Limit != 0 && r.Step.Label != "" {
			b = appendNumber(append(append(b, r.Step.Label...), ";r="...), r.Usage.Remaining)
			b = appendNumber(append(b, ";t="...), seconds(r.Usage.Reset))
			if items--; items > 0 {
				b = append(b, ", "...)
			} else {
				b = append(b, "\r\n"...)
			}
		}
	}
	if quota != nil {
		b = appendNumber(append(b, "X-RateLimit-Limit: "...), quota.Limit)
		b = appendNumber(append(b, "\r\nX-RateLimit-Remaining: "...), quota.Remaining)
		b = append(appendNumber(append(b, "\r\nX-RateLimit-Reset: "...), seconds(quota.Reset)), "\r\n"...)
	}
	return b
}

// appendNumber is strconv.AppendInt, with the small numbers of a refusal inline.
func appendNumber(b []byte, n int64) []byte {
	if uint64(n) < 10 {
		return append(b, '0'+byte(n))
	} else if uint64(n) < 100 {
		return append(b, '0'+byte(n/10), '0'+byte(n%10))
	}
	return strconv.AppendInt(b, n, 10)
}

// Label returns a name as a string of a structured header, which holds only
// printable ASCII.
func Label(name string) string {
	const hex = "0123456789ABCDEF"
	label := []byte{'"'}
	for _, c := range []byte(name) {
		switch {
		case c == '"' || c == '\\':
			label = append(label, '\\', c)
		case c < ' ' || c > '~':
			label = append(label, '%', hex[c>>4], hex[c&15])
		default:
			label = append(label, c)
		}
	}
	return string(append(label, '"'))
}
