package pipeline

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/budget"
	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/payload"
	"github.com/sluice-gateway/sluice/services"
)

var (
	errResponseTooLarge = errors.New("the response's body is larger than --max-body")
	errNoRoom           = errors.New("the memory for bodies is in use")
)

// responseCopy is what is kept of a response for the variables response.header.N
// and response.body.A.B. It never waits for memory, so the response is not held up.
type responseCopy struct {
	header    []services.Field
	keepsBody bool
	maxBody   int64
	body      []byte
	bodyErr   error // why the body was dropped
	lease     *budget.Lease
}

// copyResponseFor has the response copied as far as the settler reads it.
func (x *Exchange) copyResponseFor(s settler) {
	header, body := s.ReadsResponse()
	if !header && !body {
		return
	}
	if x.outcome.response == nil {
		x.outcome.response = &responseCopy{maxBody: x.Plan.MaxBody}
	}
	if c := x.outcome.response; body && !c.keepsBody {
		c.keepsBody = true
		c.lease = x.Plan.BodyBudget.NewLease()
	}
}

// start is given the head. The body of an event stream is never read.
func (c *responseCopy) start(header []services.Field) {
	c.header = slices.Clone(header)
	if httpheader.IsEventStream(c.headerValue("Content-Type")) {
		c.dropBody(nil)
	}
}

// add takes more of the body. c may be nil.
func (c *responseCopy) add(p []byte) {
	switch {
	case c == nil || !c.keepsBody:
	case int64(len(c.body)+len(p)) > c.maxBody:
		c.dropBody(errResponseTooLarge)
	case !c.lease.TryAdd(2 * int64(len(p))): // the search for a member copies the body
		c.dropBody(errNoRoom)
	default:
		c.body = append(c.body, p...)
	}
}

// dropBody gives the body's memory back. c and cause may be nil.
func (c *responseCopy) dropBody(cause error) {
	if c == nil {
		return
	}
	c.keepsBody = false
	c.body = nil
	c.bodyErr = cause
	c.lease.Close()
}

func (c *responseCopy) headerValues(name string) []string {
	var values []string
	for _, field := range c.header {
		if strings.EqualFold(field.Name, name) {
			values = append(values, field.Value)
		}
	}
	return values
}

func (c *responseCopy) headerValue(name string) string { return cmp.Or(c.headerValues(name)...) }

// jsonMember returns "" for a body that is not JSON, or that broke off.
func (c *responseCopy) jsonMember(path string) (string, error) {
	if len(c.body) == 0 {
		return "", c.bodyErr
	}
	codings, err := payload.Codings(c.headerValues("Content-Encoding"))
	if err != nil {
		return "", err
	}
	content := c.body
	for _, coding := range codings {
		content, err = c.decode(coding, content)
		if err != nil {
			return "", err
		}
	}
	text := payload.ToUTF8(content, nil)
	if !json.Valid(text) {
		return "", nil
	}
	return payload.JSONMember(text, path), nil
}

// decode raises its limit step by step, so as to hold little more than it needs.
func (c *responseCopy) decode(coding payload.Coding, encoded []byte) ([]byte, error) {
	for limit := coding.SizeHint(encoded); ; limit *= 4 {
		limit = min(limit+1, c.maxBody)
		if !c.lease.TryAdd(2 * limit) {
			return nil, errNoRoom
		}
		decoded, err := coding.Decode(encoded, limit)
		if !errors.Is(err, payload.ErrTooLarge) {
			return decoded, err
		}
		if limit == c.maxBody {
			return nil, errResponseTooLarge
		}
		c.lease.Return(2 * limit)
	}
}

// copyStoredResponse stands a cache's answer in for the target's.
func (x *Exchange) copyStoredResponse() {
	if c := x.outcome.response; c != nil && x.AnsweredBy != nil && x.AnsweredBy.Answers {
		c.start(x.Reply.Stored)
		c.add(x.Reply.Body)
	}
}

// responseVar returns response.NAME for the step that is settling.
func (x *Exchange) responseVar(name string) string {
	if name == "status" {
		return strconv.Itoa(x.outcome.status)
	}
	x.evaluator.unavailable("response." + name)
	c := x.outcome.response
	if c == nil {
		return ""
	}
	if header, ok := strings.CutPrefix(name, "header."); ok {
		return c.headerValue(header)
	}
	path, ok := strings.CutPrefix(name, "body.")
	if !ok {
		return ""
	}
	value, err := c.jsonMember(path)
	if err != nil {
		step := x.outcome.settling
		step.logThrottle.Log(x.Plan.Log, x.Plan.Clock.Now(), slog.LevelWarn, "the response's body cannot be read, so the cost is unset",
			slog.String("policy", step.Name), slog.Any("cause", err), slog.String("request_id", string(x.ID())))
	}
	return value
}

// offerReadableCodings keeps a client from hiding its cost by asking the upstream
// for a coding that the gateway cannot undo.
func (x *Exchange) offerReadableCodings() {
	const name = "Accept-Encoding"
	if c := x.outcome.response; c == nil || !c.keepsBody {
		return
	}
	if slices.ContainsFunc(x.UpstreamHeader, func(f services.Field) bool { return strings.EqualFold(f.Name, name) }) {
		return
	}
	var readable []string
	for offer := range strings.SplitSeq(strings.Join(x.Request.Headers(name), ","), ",") {
		coding, _, _ := strings.Cut(offer, ";")
		if _, err := payload.Codings([]string{coding}); err == nil {
			readable = append(readable, strings.TrimSpace(offer))
		}
	}
	value := cmp.Or(strings.Join(readable, ", "), "identity")
	x.UpstreamHeader = append(x.UpstreamHeader, services.Field{Name: name, Value: value})
}
