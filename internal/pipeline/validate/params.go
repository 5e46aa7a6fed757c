package validate

import (
	"net/url"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sluice-gateway/sluice/internal/message"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/internal/spec/route"
	"github.com/sluice-gateway/sluice/services"
)

type param struct {
	*spec.Param
	schema     *jsonschema.Schema // nil if it need only be there
	queryNames map[string]bool    // of all the operation's query parameters
}

// compileParams leaves out the parameters that have nothing to check.
func (c *Compiler) compileParams(declared []*spec.Param) ([]param, error) {
	queryNames := map[string]bool{}
	for _, p := range declared {
		if p.In == "query" {
			queryNames[p.Name] = true
		}
	}
	var params []param
	for _, p := range declared {
		schema, err := c.schema(p.Schema)
		if err != nil {
			return nil, err
		}
		mayBeMissing := p.Required && p.In != "path"
		if schema != nil || mayBeMissing {
			params = append(params, param{Param: p, schema: schema, queryNames: queryNames})
		}
	}
	return params, nil
}

func (p param) values(r *request, template *route.Template) ([]string, *services.Fault) {
	switch p.In {
	case "path":
		value, _ := template.Param(r.exchange.ForwardPath, p.Name)
		switch p.Style {
		case "label":
			value = strings.TrimPrefix(value, ".")
		case "matrix":
			prefix := ";" + p.Name + "="
			value = strings.TrimPrefix(value, prefix)
			value = strings.ReplaceAll(value, prefix, ",")
		}
		return []string{value}, nil
	case "header":
		return r.headerValues(p.Name, p.Required), nil
	case "cookie":
		return message.Cookies(r.exchange.Request.Headers("Cookie"), p.Name), nil
	case "formData":
		form, fault := r.formValues()
		return form[p.Name], fault
	}
	return r.queryValues()[p.Name], nil
}

func (p param) check(r *request, template *route.Template) *services.Fault {
	values, fault := p.values(r, template)
	if fault != nil {
		return fault
	}
	if p.In == "formData" && r.formTooLarge {
		return nil
	}
	members := p.queryMembers(r)
	if p.Required && len(values) == 0 && len(members) == 0 {
		return invalidRequest("the %s parameter %s is required", p.In, p.Name)
	}
	if p.schema == nil {
		return nil
	}
	if err := p.validate(r, values, members); err != nil {
		field, reason := explain(err)
		return invalidRequest("the %s parameter %s%s: %s", p.In, p.Name, field, reason)
	}
	return nil
}

func (p param) validate(r *request, values []string, members url.Values) error {
	if p.AllowEmpty {
		values = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return value == "" })
	}
	var err error
	if len(members) > 0 {
		err = validateText(p.schema, func(d decoder) any { return d.bracketed(members, p.Schema, 0) })
	}
	if err == nil && len(values) > 0 {
		err = p.validateValues(r, values)
	}
	if err != nil && p.In == "cookie" { // clients differ on whether they encode one
		for i := range values {
			values[i] = route.Unescape(values[i])
		}
		err = p.validateValues(r, values)
	}
	return err
}

// exploded says whether the parameter may be an object whose members are query
// parameters of their own.
func (p param) exploded() bool {
	return p.In == "query" && p.Style == "form" && p.Separator == "" && p.Schema.Is("object")
}

// queryMembers returns the parts that a parameter has under names other than its own.
func (p param) queryMembers(r *request) url.Values {
	switch {
	case p.Style == "deepObject":
		return p.deepObjectMembers(r.queryValues())
	case p.exploded():
		return p.explodedMembers(r.queryValues())
	default:
		return nil
	}
}

func (p param) deepObjectMembers(query url.Values) url.Values {
	members := url.Values{}
	for key, values := range query {
		if rest, ok := strings.CutPrefix(key, p.Name+"["); ok {
			members[unbracket(rest)] = values
		}
	}
	return members
}

func (p param) explodedMembers(query url.Values) url.Values {
	// An open object that must be there takes whatever no other parameter does.
	takesUndeclared := p.Required && (p.Schema.Properties == nil || p.Schema.Others != nil)
	members := url.Values{}
	for key, values := range query {
		name, _, _ := strings.Cut(key, "[")
		undeclared := !p.queryNames[name] && !p.queryNames[key]
		if p.Schema.Properties[key] != nil || (takesUndeclared && undeclared) {
			members[key] = values
		}
	}
	return members
}
