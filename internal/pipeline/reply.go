package pipeline

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/services"
)

// Reply is an answer that the gateway gives itself. Its headers, but for
// ContentType and Stored, come from Exchange.Fields.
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

// Field is a header that the gateway puts on a response.
type Field struct {
	Name  string
	Value []byte
	// Adds says that the target's lines of this name stay beside it.
	Adds bool
}

// Fields returns the headers for this request's response, whoever makes it.
// They are valid until the next call, and safe to write as they are.
func (x *Exchange) Fields() []Field {
	x.fields, x.scratch = x.fields[:0], x.scratch[:0]
	x.fields = append(x.fields, Field{Name: "X-Request-Id", Value: x.ID()})
	if x.State == Answered && x.Reply.RetryAfter > 0 {
		x.addNumber("Retry-After", seconds(x.Reply.RetryAfter))
	}
	if x.State == Answered && x.Reply.ContentType == plainText {
		x.addText("X-Content-Type-Options", "nosniff", false)
	}
	x.addLimits()
	if x.Plan.CORS != nil {
		x.addCORS()
	}
	for _, header := range x.Reply.Header {
		x.fields = slices.DeleteFunc(x.fields, func(f Field) bool {
			return strings.EqualFold(f.Name, header.Name) && f.Name != "Vary" && f.Name != "WWW-Authenticate"
		})
		if httpguts.ValidHeaderFieldName(header.Name) && !IsFraming(header.Name) {
			x.addText(header.Name, headerSafe(header.Value), false)
		}
	}
	return x.fields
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

// add makes a field of what scratch has gained since from.
func (x *Exchange) add(name string, from int, adds bool) {
	x.fields = append(x.fields, Field{name, x.scratch[from:], adds})
}

func (x *Exchange) addText(name, value string, adds bool) {
	from := len(x.scratch)
	x.scratch = append(x.scratch, value...)
	x.add(name, from, adds)
}

func (x *Exchange) addNumber(name string, value int64) {
	from := len(x.scratch)
	x.scratch = appendNumber(x.scratch, value)
	x.add(name, from, false)
}

// addLimits adds the IETF RateLimit headers, with an item for each policy, and
// the X-RateLimit headers of the quota that has least left.
func (x *Exchange) addLimits() {
	x.addItems("RateLimit-Policy", true)
	x.addItems("RateLimit", false)
	var quota *services.Usage
	for i := range x.Results {
		if r := &x.Results[i]; r.Usage.Quota && !r.Step.DryRun && (quota == nil || r.Usage.Remaining < quota.Remaining || r.Outcome == Refused) {
			quota = &r.Usage
		}
	}
	if quota != nil {
		x.addNumber("X-RateLimit-Limit", quota.Limit)
		x.addNumber("X-RateLimit-Remaining", quota.Remaining)
		x.addNumber("X-RateLimit-Reset", seconds(quota.Reset))
	}
}

func (x *Exchange) addItems(name string, policy bool) {
	b, from := x.scratch, len(x.scratch)
	for i := range x.Results {
		u, label := &x.Results[i].Usage, x.Results[i].Step.Label
		if u.Limit == 0 || label == "" {
			continue
		}
		if len(b) > from {
			b = append(b, ", "...)
		}
		if b = append(b, label...); policy {
			b = appendNumber(append(appendNumber(append(b, ";q="...), u.Limit), ";w="...), seconds(u.Window))
		} else {
			b = appendNumber(append(appendNumber(append(b, ";r="...), u.Remaining), ";t="...), seconds(u.Reset))
		}
	}
	if x.scratch = b; len(b) > from {
		x.add(name, from, true)
	}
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
