package validate

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/internal/spec/route"
	"github.com/sluice-gateway/sluice/services"
)

type param struct {
	*spec.Param
	schema  *jsonschema.Schema // nil if it need only be there
	claimed map[string]bool    // the names of the operation's query parameters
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
		return r.cookies(p.Name), nil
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
	spread := p.spread(r)
	if len(values)+len(spread) == 0 && p.Required {
		return invalid("the %s parameter %s is required", p.In, p.Name)
	}
	if p.schema == nil {
		return nil
	}
	if p.AllowEmpty {
		values = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return value == "" })
	}
	var err error
	if len(spread) > 0 {
		err = validateText(p.schema, func(as reading) any { return as.bracketed(spread, p.Schema, 0) })
	}
	if err == nil && len(values) > 0 {
		err = p.checkValues(r, values)
	}
	if err != nil && p.In == "cookie" { // clients differ on whether they encode one
		for i := range values {
			values[i] = route.Unescape(values[i])
		}
		err = p.checkValues(r, values)
	}
	if err != nil {
		field, reason := explain(err)
		return invalid("the %s parameter %s%s: %s", p.In, p.Name, field, reason)
	}
	return nil
}

// exploded says whether the parameter may be an object whose members are query
// parameters of their own.
func (p param) exploded() bool {
	return p.In == "query" && p.Style == "form" && p.Separator == "" && p.Schema.Is("object")
}

// spread returns the parts that a parameter has under names other than its own.
func (p param) spread(r *request) url.Values {
	if p.Style != "deepObject" && !p.exploded() {
		return nil
	}
	members := url.Values{}
	for key, list := range r.queryValues() {
		if p.Style == "deepObject" {
			if inner, ok := strings.CutPrefix(key, p.Name+"["); ok {
				members[unbracket(inner)] = list
			}
			continue
		}
		// An open object that must be there takes whatever no other parameter does.
		name, _, _ := strings.Cut(key, "[")
		open := p.Required && (p.Schema.Properties == nil || p.Schema.Others != nil)
		if p.Schema.Properties[key] != nil || open && !p.claimed[name] && !p.claimed[key] {
			members[key] = list
		}
	}
	return members
}

// checkValues passes texts that are valid under some reading which the schema's
// types allow. Otherwise it returns the first reading's error.
func (p param) checkValues(r *request, values []string) error {
	var first error
	valid := func(err error) bool {
		first = cmp.Or(first, err)
		return err == nil
	}
	list := func(read func(reading) []any) bool {
		return valid(validateText(p.schema, func(as reading) any { return read(as) }))
	}
	// Every repeat of a single value is checked, since back ends differ on which counts.
	each := func(read func(reading, string) any) bool {
		return !slices.ContainsFunc(values, func(text string) bool {
			return !valid(validateText(p.schema, func(as reading) any { return read(as, text) }))
		})
	}
	shape := p.Schema
	scalar := len(shape.Types) == 0 || slices.ContainsFunc(shape.Types, func(kind string) bool { return kind != "array" && kind != "object" && kind != "null" })
	switch {
	case p.Style == "json":
		each(func(_ reading, text string) any { return fromJSON(text) })
		return first
	case p.exploded() && !scalar && !shape.Is("array"): // what has its name is one of its members
	case shape.Is("array") && list(func(as reading) []any { return as.array(values, p.Separator, shape.Items, p.In == "header") }):
	case shape.Is("array") && p.In == "query" && p.Separator == "," && list(func(as reading) (items []any) {
		for _, text := range r.queryItems(p.Name, ",") {
			items = append(items, as.item(text, shape.Items))
		}
		return items
	}):
	case shape.Is("object") && p.Style != "deepObject" && !p.exploded() && each(p.members):
	case (scalar || first == nil) && each(p.scalar):
	default:
		return first
	}
	return nil
}

// members reads an object written as a,1,b,2 or a=1,b=2.
func (p param) members(as reading, text string) any {
	members := url.Values{}
	parts := strings.FieldsFunc(text, func(r rune) bool {
		return r == ',' || r == '=' || r == ';' && p.Style == "matrix" || strings.ContainsRune(p.Separator, r)
	})
	if len(parts) == 1 {
		return fromJSON(text)
	}
	for ; len(parts) > 1; parts = parts[2:] {
		members.Add(parts[0], parts[1])
	}
	return as.object(members, p.Schema, nil, 0)
}

func (p param) scalar(as reading, text string) any {
	if as.asText && p.Schema.Is("string") {
		return text
	}
	return coerce(text, p.Schema)
}
