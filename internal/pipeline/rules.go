package pipeline

import (
	"cmp"
	"encoding/json"
	"html"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/services"
)

// Faults is x-a127-faults.
type Faults struct {
	Style Style
	Rules []*Rule
}

// Rule answers some faults in its own way.
type Rule struct {
	Fault   string // a glob
	Policy  string
	Status  int
	Headers []HeaderTemplate

	// The body is one of these three, or else the style's.
	JSON        []JSONPiece
	Text        Template
	Helper      *Value
	ContentType string // from Headers, if it is there
}

// JSONPiece is a stretch of fixed JSON, and then a string to fill in.
type JSONPiece struct {
	Raw    string
	String Template
}

// rendering is a fault as its style writes it. A step keeps its latest, so a
// flood of equal refusals is encoded once.
type rendering struct {
	fault  *services.Fault
	status int
	body   []byte
}

func (f *Faults) answer(x *Exchange, step *Step, fault *services.Fault, retryAfter time.Duration) {
	status := f.Style.status(fault)
	if step.Status != 0 && (fault.Status == 429 || fault.Status == 401 || fault.Status == 403) {
		status = step.Status
	}
	reply := &x.Reply
	reply.Status, reply.Body, reply.Stored, reply.ContentType = status, nil, nil, f.Style.contentType()
	if reply.RetryAfter = retryAfter; fault.Status == 503 {
		reply.RetryAfter = max(retryAfter, time.Second)
	}
	for _, rule := range f.Rules {
		if !rule.matches(step, fault) {
			continue
		}
		if err := rule.answer(x); err != nil {
			fault = services.FaultOf(err)
			x.logCause(step, fault)
			reply.Status, reply.Body, reply.ContentType = fault.Status, nil, f.Style.contentType()
		}
		break
	}
	if reply.Body == nil {
		ready := step.rendered.Load()
		if ready == nil || ready.fault != fault || ready.status != reply.Status {
			ready = &rendering{fault, reply.Status, f.Style.body(fault, reply.Status, step.Name)}
			step.rendered.Store(ready)
		}
		reply.Body = ready.body
	}
}

func (r *Rule) matches(step *Step, fault *services.Fault) bool {
	matched, _ := path.Match(r.Fault, fault.Name) // the pattern was checked at load
	return matched && (r.Policy == "" || r.Policy == step.Name || r.Policy == step.Alias)
}

func (r *Rule) answer(x *Exchange) error {
	reply, request := &x.Reply, &x.Request
	switch {
	case r.Helper != nil:
		text, err := r.Helper.Resolve(request)
		if err != nil {
			return err
		}
		if reply.Body, reply.ContentType = append([]byte{}, text...), plainText; json.Valid(reply.Body) {
			reply.ContentType = "application/json"
		}
	case r.JSON != nil:
		reply.Body, reply.ContentType = r.expandJSON(request), "application/json"
	case r.Text != nil:
		reply.Body, reply.ContentType = append([]byte{}, r.Text.expand(request, escaperFor(r.ContentType))...), plainText
	}
	reply.Status, reply.ContentType = cmp.Or(r.Status, reply.Status), cmp.Or(r.ContentType, reply.ContentType)
	for _, header := range r.Headers {
		field := header.field(request)
		reply.Header = slices.DeleteFunc(reply.Header, func(f services.Field) bool { return strings.EqualFold(f.Name, field.Name) })
		if field.Value != "" {
			reply.Header = append(reply.Header, field)
		}
	}
	return nil
}

const plainText = "text/plain; charset=utf-8"

func (r *Rule) expandJSON(request *helpers.Request) []byte {
	var body []byte
	for _, piece := range r.JSON {
		if body = append(body, piece.Raw...); piece.String != nil {
			body = append(body, marshal(piece.String.expand(request, asIs))...)
		}
	}
	return body
}

func asIs(text string) string { return text }

// escaperFor keeps a variable from becoming markup in a body of the given type.
func escaperFor(contentType string) func(string) string {
	switch kind := strings.ToLower(contentType); {
	case strings.Contains(kind, "json"), strings.Contains(kind, "script"):
		return func(text string) string {
			quoted := marshal(text)
			return string(quoted[1 : len(quoted)-1])
		}
	case strings.Contains(kind, "html"), strings.Contains(kind, "xml"):
		return html.EscapeString
	case strings.Contains(kind, "urlencoded"):
		return url.QueryEscape
	}
	return asIs
}
