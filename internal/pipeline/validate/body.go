package validate

import (
	"bytes"
	"compress/gzip"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

type body struct {
	*spec.Body
	schemas map[string]*jsonschema.Schema // by media type; nil where any content will do
}

func (c *Compiler) body(declared *spec.Body) (*body, error) {
	if declared == nil {
		return nil, nil
	}
	b, checks := &body{declared, map[string]*jsonschema.Schema{}}, declared.Required
	for kind, s := range declared.Media {
		if s != nil && s.Any && len(s.Types) > 0 { // unlike a parameter, a JSON body need not be a string
			s = &spec.Schema{ID: s.ID}
		}
		schema, err := c.schema(s)
		if err != nil {
			return nil, err
		}
		b.schemas[kind], checks = schema, checks || schema != nil
	}
	if !checks {
		return nil, nil
	}
	return b, nil
}

// match returns the declared media type or range that takes kind.
func (b *body) match(kind string) (string, bool) {
	major, _, _ := strings.Cut(kind, "/")
	candidates := []string{kind, major + "/*", "*/*"}
	if kind == "" || spec.IsJSON(kind) { // a client that names no type is taken to send what is expected
		candidates = append(candidates, "application/json")
	}
	if kind == "" {
		candidates = append(candidates, slices.Sorted(maps.Keys(b.Media))...)
	}
	for _, candidate := range candidates {
		if _, ok := b.Media[candidate]; ok {
			return candidate, true
		}
	}
	return "", len(b.Media) == 0
}

func (b *body) check(r *request) *services.Fault {
	request := &r.x.Request
	if !r.x.HasBody {
		if b.Required {
			return invalid("a body is required")
		}
		return nil
	}
	kind, _, _ := strings.Cut(strings.ToLower(request.Header("Content-Type")), ";")
	kind = strings.TrimSpace(kind)
	declared, ok := b.match(kind)
	if !ok || len(request.Headers("Content-Type")) > 1 {
		return unsupported("Content-Type " + words.Clip(kind) + " is not accepted; use " + words.Or(slices.Sorted(maps.Keys(b.Media))))
	}
	schema := b.schemas[declared]
	var err error
	switch {
	case schema == nil:
		return nil
	case spec.IsJSON(kind) || kind == "" && (spec.IsJSON(declared) || declared == "*/*") || declared == "*/*" && looksLikeJSON(request):
		content, fault := decoded(r.x)
		if fault != nil || len(content) == 0 && !b.Required {
			return fault
		}
		instance, malformed := jsonschema.UnmarshalJSON(bytes.NewReader(bytes.TrimPrefix(content, []byte("\ufeff"))))
		if malformed != nil {
			return invalid("the body is not valid JSON")
		}
		err = validate(schema, instance)
	case kind == "application/x-www-form-urlencoded" && declared == kind:
		form, fault := r.formValues()
		if fault != nil {
			return fault
		}
		err = validateText(schema, func(as reading) any { return as.object(form, b.Media[declared], b.Separators, 0) })
	}
	if err != nil {
		field, reason := explain(err)
		return invalid("body%s: %s", field, reason)
	}
	return nil
}

// looksLikeJSON catches JSON that is sent as something else where any type is
// taken, since many back ends parse it all the same.
func looksLikeJSON(request *helpers.Request) bool {
	content, _ := request.Body() // one that is too large to read streams
	content = bytes.TrimSpace(content)
	return bytes.HasPrefix(content, []byte("{")) || bytes.HasPrefix(content, []byte("["))
}

func unsupported(message string) *services.Fault {
	return pipeline.NewFault("UnsupportedMediaType", 415, message)
}

// decoded returns the body as the back end will read it.
func decoded(x *pipeline.Exchange) ([]byte, *services.Fault) {
	content, err := x.Request.Body()
	if err != nil {
		return nil, services.FaultOf(err)
	}
	switch encoding := strings.ToLower(strings.Join(x.Request.Headers("Content-Encoding"), ",")); encoding {
	case "", "identity":
		return content, nil
	case "gzip":
		unzipped, err := gzip.NewReader(bytes.NewReader(content))
		if err == nil {
			content, err = io.ReadAll(io.LimitReader(unzipped, x.Plan.MaxBody+1))
		}
		if err != nil {
			return nil, invalid("the body is not valid gzip")
		}
		if int64(len(content)) > x.Plan.MaxBody {
			return nil, pipeline.TooLarge(x.Plan.MaxBody)
		}
		return content, nil
	default:
		return nil, unsupported("Content-Encoding " + words.Clip(encoding) + " is not accepted; use gzip or none")
	}
}
