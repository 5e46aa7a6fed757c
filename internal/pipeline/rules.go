package pipeline

import (
	"cmp"
	"encoding/json"
	"html"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/services"
)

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

func (r *Rule) matches(step *Step, fault *services.Fault) bool {
	matched, _ := path.Match(r.Fault, fault.Name) // the pattern was checked at load
	return matched && (r.Policy == "" || r.Policy == step.Name || r.Policy == step.Alias)
}

// apply changes the reply as the rule says. After an error it is unchanged.
func (r *Rule) apply(reply *Reply, request *helpers.Request) error {
	// An empty body is not nil, since a nil one stands for the style's.
	switch {
	case r.Helper != nil:
		text, err := r.Helper.Resolve(request)
		if err != nil {
			return err
		}
		reply.Body = append([]byte{}, text...)
		reply.ContentType = plainText
		if json.Valid(reply.Body) {
			reply.ContentType = "application/json"
		}
	case r.JSON != nil:
		reply.Body = r.expandJSON(request)
		reply.ContentType = "application/json"
	case r.Text != nil:
		text := r.Text.expand(request, escaperFor(r.ContentType))
		reply.Body = append([]byte{}, text...)
		reply.ContentType = plainText
	}
	reply.Status = cmp.Or(r.Status, reply.Status)
	reply.ContentType = cmp.Or(r.ContentType, reply.ContentType)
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
		body = append(body, piece.Raw...)
		if piece.String != nil {
			body = append(body, marshal(piece.String.expand(request, asIs))...)
		}
	}
	return body
}

func asIs(text string) string { return text }

// escaperFor keeps a variable from becoming markup in a body of the given type.
func escaperFor(contentType string) func(string) string {
	kind := strings.ToLower(contentType)
	switch {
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
