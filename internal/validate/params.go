package validate

import (
	"net/url"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sluice-gateway/sluice/internal/route"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/services"
)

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
	spread, present := p.spread(r)
	if len(values) == 0 && !present && p.Required {
		return invalid("the %s parameter %s is required", p.In, p.Name)
	}
	if p.schema == nil {
		return nil
	}
	if p.AllowEmpty {
		values = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return value == "" })
	}
	var err error
	if spread != nil {
		err = validate(p.schema, spread)
	}
	if err == nil && len(values) > 0 {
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

// spread returns the value that a parameter has under names other than its own,
// or nil, and whether it has any part there.
func (p param) spread(r *request) (instance any, present bool) {
	members := url.Values{}
	switch {
	case p.Style == "deepObject":
		for key, list := range r.queryValues() {
			if rest, ok := strings.CutPrefix(key, p.Name+"["); ok {
				members[unbracket(rest)] = list
			}
		}
	case p.exploded():
		for name := range p.Schema.Properties {
			if list := r.queryValues()[name]; list != nil {
				members[name] = list
			}
		}
		// Any undeclared parameter might be a member of an open object.
		present = (p.Schema.Properties == nil || p.Schema.Others != nil) && len(r.queryValues()) > 0
	}
	if len(members) == 0 {
		return nil, present
	}
	return bracketed(members, p.Schema, 0), true
}

// checkValues passes texts that are valid under some reading which the schema's
// types allow. Otherwise it returns the first reading's error.
func (p param) checkValues(r *request, values []string) error {
	var first error
	valid := func(instances ...any) bool {
		var err error
		for i := 0; i < len(instances) && err == nil; i++ {
			err = validate(p.schema, instances[i])
		}
		if first == nil {
			first = err
		}
		return err == nil
	}
	// Every repeat of a single value is checked, since back ends differ on which counts.
	each := func(read func(string) any) []any {
		instances := make([]any, len(values))
		for i, text := range values {
			instances[i] = read(text)
		}
		return instances
	}
	shape := p.Schema
	scalar := len(shape.Types) == 0 || slices.ContainsFunc(shape.Types, func(kind string) bool { return kind != "array" && kind != "object" && kind != "null" })
	switch {
	case p.Style == "json":
		valid(each(fromJSON)...)
		return first
	case p.exploded() && !scalar && !shape.Is("array"): // what has its name is one of its members
	case shape.Is("array") && valid(array(values, p.Separator, shape.Items, p.In == "header")):
	case shape.Is("array") && p.In == "query" && p.Separator == "," && valid(array(r.queryItems(p.Name, ","), "", shape.Items, false)):
	case shape.Is("object") && p.Style != "deepObject" && !p.exploded() && valid(each(p.members)...):
	case (scalar || first == nil) && valid(each(p.scalar)...):
	default:
		return first
	}
	return nil
}

// members reads an object written as a,1,b,2 or a=1,b=2.
func (p param) members(text string) any {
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
	return object(members, p.Schema, nil, 0)
}

func (p param) scalar(text string) any {
	instance := coerce(text, p.Schema)
	if _, isText := instance.(string); !isText && p.Schema.Is("string") && validate(p.schema, instance) != nil {
		return text // it may be meant as text
	}
	return instance
}
