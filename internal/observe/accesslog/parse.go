package accesslog

import (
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

	// Only a line in the combined format has these.
	Combined     bool
	Referer      string
	UserAgent    string
	ForwardedFor string

	// Only a line in Sluice's format has these.
	SluiceFormat bool
	Rejected     bool // for its head, before any policy; it has no Method or Target
	ClientHash   string
	Waited       time.Duration
	Values       []services.Field
}

// Parser reads lines of any of the formats. The zero value is ready for use.
type Parser struct {
	// The next line most often repeats the last timestamp, so it is parsed once.
	lastTimestamp string
	lastTime      time.Time
}

// Parse returns false for a line that it cannot read.
func (p *Parser) Parse(line string, r *Request) bool {
	*r = Request{}
	var ok bool
	if strings.HasPrefix(line, "{") {
		ok = parseSluice(line, r)
	} else {
		ok = p.parseCommon(line, r)
	}
	return ok && inClockRange(r.Time)
}

// inClockRange says whether the limiters' clock can hold the time.
func inClockRange(t time.Time) bool {
	year := t.Year()
	return year >= 1971 && year < 2150
}

// parseSluice reads a line that Writer wrote.
func parseSluice(line string, r *Request) bool {
	if !strings.HasSuffix(line, "}") {
		return false // cut short
	}
	r.SluiceFormat = true
	knownVersion := false
	hasFault := false
	gjson.Parse(line).ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "v":
			knownVersion = value.Int() == version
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
		case "fault":
			hasFault = true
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
	r.Rejected = hasFault && r.Method == ""
	return knownVersion && (r.Rejected || r.Method != "" && r.Target != "")
}
