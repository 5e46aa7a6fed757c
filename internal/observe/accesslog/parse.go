package accesslog

import (
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sluice-gateway/sluice/services"
)

// Request is what a line says of a request.
type Request struct {
	Time   time.Time
	Coarse bool // the time is in whole seconds
	Method string
	Target string // the path and, if it was logged, the query
	Client string // the address, or its network, or a host's name
	Status int

	// These come from the combined format. Combined says that the line has them.
	Combined                         bool
	Referer, UserAgent, ForwardedFor string

	// These come from Sluice's own. SluiceFormat says that the line has them.
	SluiceFormat bool
	ClientHash   string
	Waited       time.Duration
	Values       []services.Field
}

// Parser reads lines of any of the formats. The zero value is ready for use.
type Parser struct {
	stamp string // the last one, which the next line most often repeats
	time  time.Time
}

// Parse returns false for a line that it cannot read.
func (p *Parser) Parse(line string, r *Request) bool {
	*r = Request{}
	var ok bool
	if strings.HasPrefix(line, "{") {
		ok = parseOwn(line, r)
	} else {
		ok = p.parseCommon(line, r)
	}
	return ok && r.Time.Year() >= 1971 && r.Time.Year() < 2150 // the range of the limiters' clock
}

func parseOwn(line string, r *Request) bool {
	if !strings.HasSuffix(line, "}") {
		return false // cut short
	}
	r.SluiceFormat = true
	known := false
	gjson.Parse(line).ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "v":
			known = value.Int() == version
		case "time":
			r.Time, _ = time.Parse(time.RFC3339Nano, value.Str) // the zero time is refused
		case "client_ip":
			r.Client = value.Str
		case "client":
			r.ClientHash = value.Str
		case "method":
			r.Method = value.Str
		case "path":
			r.Target = value.Str
		case "status":
			r.Status = int(value.Int())
		case "waited_ms":
			r.Waited = time.Duration(value.Num * float64(time.Millisecond))
		case "values":
			value.ForEach(func(name, text gjson.Result) bool {
				r.Values = append(r.Values, services.Field{Name: name.Str, Value: text.Str})
				return true
			})
		}
		return true
	})
	return known && r.Method != "" && r.Target != ""
}

// parseCommon reads
//
//	[VHOST] CLIENT IDENT USER [TIME] "REQUEST" STATUS BYTES ["REFERER" "AGENT" ["FORWARDED-FOR"]]
func (p *Parser) parseCommon(line string, r *Request) bool {
	before, rest, _ := strings.Cut(line, `] "`)
	open := strings.LastIndex(before, " [")
	if open < 0 {
		return false
	}
	if stamp := before[open+2:]; stamp != p.stamp {
		t, err := time.Parse("02/Jan/2006:15:04:05 -0700", stamp)
		if err != nil {
			if t, err = time.Parse(time.RFC3339, stamp); err != nil {
				return false
			}
		}
		p.stamp, p.time = strings.Clone(stamp), t
	}
	r.Time, r.Coarse = p.time, !strings.Contains(p.stamp, ".")
	var after string
	if r.Client, after, _ = strings.Cut(before, " "); !strings.HasPrefix(after, "- ") && strings.Count(after, " ") > 1 {
		r.Client, _, _ = strings.Cut(after, " ") // Apache's vhost_combined
	}
	request, rest, ok := quoted(rest)
	r.Method, r.Target, _ = strings.Cut(request, " ")
	if version := strings.LastIndex(r.Target, " HTTP/"); version >= 0 {
		r.Target = r.Target[:version]
	}
	if _, absolute, found := strings.Cut(r.Target, "://"); found && !strings.HasPrefix(r.Target, "/") {
		_, path, _ := strings.Cut(absolute, "/")
		r.Target = "/" + path
	}
	status, rest, _ := strings.Cut(strings.TrimPrefix(rest, " "), " ")
	r.Status, _ = strconv.Atoi(status) // a server may log "-"
	for i, into := range [...]*string{&r.Referer, &r.UserAgent, &r.ForwardedFor} {
		var found bool
		if _, rest, found = strings.Cut(rest, `"`); !found {
			break
		}
		if *into, rest, _ = quoted(rest); *into == "-" {
			*into = ""
		}
		r.Combined = i > 0
	}
	return ok && r.Target != "" && r.Method != "" && !strings.ContainsFunc(r.Method, func(c rune) bool { return c < 'A' || c > 'Z' })
}

// quoted reads up to a closing quote, and undoes nginx's and Apache's escapes.
func quoted(text string) (value, rest string, ok bool) {
	value, rest, ok = strings.Cut(text, `"`)
	if !strings.Contains(value, `\`) {
		return value, rest, ok
	}
	var plain []byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			return string(plain), text[i+1:], true
		case c != '\\' || i+1 == len(text):
			plain = append(plain, c)
		default:
			i++
			if b, err := strconv.ParseUint(text[i+1:min(i+3, len(text))], 16, 8); text[i] == 'x' && err == nil {
				plain, i = append(plain, byte(b)), i+2
			} else {
				plain = append(plain, text[i])
			}
		}
	}
	return string(plain), "", false
}
