package validate

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/route"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/services"
)

// request is an exchange, with its query and form parsed at most once.
type request struct {
	x           *pipeline.Exchange
	query, form url.Values
	unread      bool // the form is an upload too large to look into
}

// pairs is url.ParseQuery, but keeps the pairs that it would drop: a value
// with a semicolon or a bad escape still reaches the back end.
func pairs(text string) url.Values {
	values := url.Values{}
	decode := func(s string) string {
		if plain, err := url.QueryUnescape(s); err == nil {
			return plain
		}
		return s
	}
	for pair := range strings.SplitSeq(text, "&") {
		if key, value, _ := strings.Cut(pair, "="); pair != "" {
			values.Add(decode(key), decode(value))
		}
	}
	return values
}

func (r *request) queryValues() url.Values {
	if r.query == nil {
		r.query = pairs(r.x.Query)
	}
	return r.query
}

func (r *request) formValues() (url.Values, *services.Fault) {
	if r.form != nil {
		return r.form, nil
	}
	r.form = url.Values{}
	kind, params, _ := mime.ParseMediaType(r.x.Request.Header("Content-Type"))
	if kind != "application/x-www-form-urlencoded" && kind != "multipart/form-data" {
		return r.form, nil
	}
	content, err := r.x.Request.Body()
	switch {
	case err != nil && kind == "multipart/form-data" && services.FaultOf(err).Status == http.StatusRequestEntityTooLarge:
		r.unread = true
	case err != nil:
		return nil, services.FaultOf(err)
	case kind == "multipart/form-data":
		parts := multipart.NewReader(bytes.NewReader(content), params["boundary"])
		for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
			value, _ := io.ReadAll(part) // a cut part gives what it has
			r.form.Add(part.FormName(), string(value))
		}
	default:
		r.form = pairs(string(content))
	}
	return r.form, nil
}

type param struct {
	*spec.Param
	schema *jsonschema.Schema // nil if it need only be there
}

func (p param) values(r *request, template *route.Template) ([]string, *services.Fault) {
	switch p.In {
	case "path":
		value, _ := template.Param(r.x.ForwardPath, p.Name)
		switch p.Style {
		case "label":
			value = strings.TrimPrefix(value, ".")
		case "matrix":
			value = strings.ReplaceAll(strings.TrimPrefix(value, ";"+p.Name+"="), ";"+p.Name+"=", ",")
		}
		return []string{value}, nil
	case "header":
		return r.x.Request.Headers(p.Name), nil
	case "cookie":
		var values []string
		jar := http.Request{Header: http.Header{"Cookie": r.x.Request.Headers("Cookie")}}
		for _, cookie := range jar.CookiesNamed(p.Name) {
			values = append(values, cookie.Value)
		}
		return values, nil
	case "formData":
		form, fault := r.formValues()
		return form[p.Name], fault
	}
	return r.queryValues()[p.Name], nil
}

func (p param) check(r *request, template *route.Template) *services.Fault {
	values, fault := p.values(r, template)
	if fault != nil || p.In == "formData" && r.unread {
		return fault
	}
	instances := p.instances(r, values)
	if len(values) == 0 && len(instances) == 0 && p.Required {
		return invalid("the %s parameter %s is required", p.In, p.Name)
	}
	for _, instance := range instances {
		if p.schema == nil {
			break
		}
		if err := validate(p.schema, instance); err != nil {
			field, reason := explain(err)
			return invalid("the %s parameter %s%s: %s", p.In, p.Name, field, reason)
		}
	}
	return nil
}

// instances turns a parameter's texts into the JSON values to validate. Every
// repeat of a single value is checked, since back ends differ on which counts.
func (p param) instances(r *request, values []string) []any {
	if p.AllowEmpty {
		values = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return value == "" })
	}
	is := func(kind string) bool { return p.Schema != nil && slices.Contains(p.Schema.Types, kind) }
	var instances []any
	switch {
	case p.Style == "json":
		for _, value := range values {
			instance, err := jsonschema.UnmarshalJSON(strings.NewReader(value))
			if err != nil {
				instance = value
			}
			instances = append(instances, instance)
		}
	case is("array") && len(values) > 0:
		instances = append(instances, array(values, p.Separator, p.Schema.Items, p.In == "header"))
	case is("object"):
		if object := p.object(r, values); len(object) > 0 {
			instances = append(instances, object)
		}
	default:
		for _, value := range values {
			instance := coerce(value, p.Schema)
			if _, isText := instance.(string); !isText && is("string") && p.schema != nil && validate(p.schema, instance) != nil {
				instance = value // it may be meant as text
			}
			instances = append(instances, instance)
		}
	}
	return instances
}

func (p param) object(r *request, values []string) map[string]any {
	members := url.Values{}
	switch {
	case p.Style == "deepObject":
		for key, list := range r.queryValues() {
			if name, ok := strings.CutPrefix(key, p.Name+"["); ok {
				members[strings.TrimSuffix(name, "]")] = list
			}
		}
	case p.Separator == "" && p.In == "query":
		for name := range p.Schema.Properties {
			if list := r.queryValues()[name]; list != nil {
				members[name] = list
			}
		}
	case len(values) > 0:
		parts := strings.FieldsFunc(values[0], func(r rune) bool { return r == ',' || r == '=' })
		for ; len(parts) > 1; parts = parts[2:] {
			members.Add(parts[0], parts[1])
		}
	}
	return object(members, p.Schema)
}

func object(members url.Values, schema *spec.Schema) map[string]any {
	result := map[string]any{}
	for name, values := range members {
		if shape := schema.Properties[name]; shape != nil && slices.Contains(shape.Types, "array") || len(values) > 1 {
			var items *spec.Schema
			if shape != nil {
				items = shape.Items
			}
			result[name] = array(values, "", items, false)
		} else {
			result[name] = coerce(values[0], shape)
		}
	}
	return result
}

func array(values []string, separator string, items *spec.Schema, trim bool) []any {
	result := []any{}
	for _, value := range values {
		parts := []string{value}
		if value == "" {
			continue
		} else if separator != "" {
			parts = strings.Split(value, separator)
		}
		for _, part := range parts {
			if trim {
				part = strings.TrimSpace(part)
			}
			result = append(result, coerce(part, items))
		}
	}
	return result
}

// coerce reads text as the type that its schema expects. Text that is not of
// that type stays text, for the validator to refuse.
func coerce(text string, schema *spec.Schema) any {
	if schema == nil {
		return text
	}
	for _, kind := range schema.Types {
		switch kind {
		case "integer":
			if digits := strings.TrimPrefix(text, "-"); digits != "" && strings.Trim(digits, "0123456789") == "" {
				return json.Number(text[:len(text)-len(digits)] + cmp.Or(strings.TrimLeft(digits, "0"), "0"))
			}
		case "number":
			if _, err := strconv.ParseFloat(text, 64); err == nil && strings.Trim(text, "0123456789+-.eE") == "" {
				return json.Number(text)
			}
		case "boolean":
			if lower := strings.ToLower(text); lower == "true" || lower == "false" {
				return lower == "true"
			}
		}
	}
	return text
}
