package compile

import (
	"net/textproto"
	"slices"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// headers reads the option "headers": a map from names to templates. With
// withEnv, ${NAME} is filled in too.
func (o *options) headers(withEnv bool) []pipeline.HeaderTemplate {
	e, ok := o.entry("headers")
	if !ok {
		return nil
	}
	var headers []pipeline.HeaderTemplate
	for _, h := range o.nested(e).node.Entries {
		header := pipeline.HeaderTemplate{
			Name:  textproto.CanonicalMIMEHeaderKey(h.Key),
			Value: o.template(h.Value.Str(), h.Pos, withEnv),
		}
		switch {
		case !httpguts.ValidHeaderFieldName(h.Key):
			o.problems.Errorf(h.Pos, "%q is not a header name; use letters, digits and hyphens", h.Key)
		case httpheader.IsFraming(h.Key):
			o.problems.Errorf(h.Pos, "the gateway sets %s itself; remove it", h.Key)
		case h.Value.Is(tree.Map) || h.Value.Is(tree.List):
			o.problems.Errorf(h.Pos, `the header %s is %s; put it in quotes, such as "{client.ip}"`, h.Key, h.Value.Describe())
		case !isValidHeaderValue(header.Value):
			o.problems.Errorf(h.Pos, "the header %s holds a line break or a control character; remove it", h.Key)
		case hasHeader(headers, header.Name):
			o.problems.Errorf(h.Pos, "the header %s is given twice; keep one", h.Key)
		default:
			headers = append(headers, header)
		}
	}
	return headers
}

func isValidHeaderValue(value pipeline.Template) bool {
	for _, piece := range value {
		if !httpguts.ValidHeaderFieldValue(piece.Text) {
			return false
		}
	}
	return true
}

func hasHeader(headers []pipeline.HeaderTemplate, name string) bool {
	return slices.ContainsFunc(headers, func(h pipeline.HeaderTemplate) bool { return h.Name == name })
}

// overrideHeaders returns the inherited headers that own does not replace, and then own.
func overrideHeaders(inherited, own []pipeline.HeaderTemplate) []pipeline.HeaderTemplate {
	var merged []pipeline.HeaderTemplate
	for _, header := range inherited {
		if !hasHeader(own, header.Name) {
			merged = append(merged, header)
		}
	}
	return append(merged, own...)
}
