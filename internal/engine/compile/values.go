package compile

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/services"
)

const maxKeyParts = 16

func (o *options) Value(name string) services.Value { return orNil(o.value(name, pipeline.Plain)) }
func (o *options) Key(name string) services.Value   { return orNil(o.value(name, pipeline.Key)) }

func orNil(v *pipeline.Value) services.Value {
	if v == nil {
		return nil
	}
	return v
}

// value reads an option that is a value. It is nil if that is absent or wrong.
func (o *options) value(name string, role pipeline.Role) *pipeline.Value {
	e, ok := o.entry(name)
	if !ok {
		return nil
	}
	if !e.Value.Is(tree.List) || role != pipeline.Key {
		return o.single(e, role)
	}
	if len(e.Value.Items) > maxKeyParts {
		o.Errorf(name, "%s has %d parts, and the limit is %d; use a helper", name, len(e.Value.Items), maxKeyParts)
		return nil
	}
	list := &pipeline.Value{Role: role}
	for _, item := range e.Value.Items {
		if part := o.single(tree.Entry{Key: e.Key, Pos: item.Pos, Value: item}, role); part != nil {
			list.Parts = append(list.Parts, part)
		}
	}
	if len(list.Parts) == 1 {
		return list.Parts[0]
	}
	return list
}

func (o *options) single(e tree.Entry, role pipeline.Role) *pipeline.Value {
	if e.Value.IsScalar() {
		var missing problem.List
		text := o.c.expand(e.Value.Plain(), e.Pos, &missing)
		if o.problems.Merge(&missing, false); len(missing.Errors) > 0 {
			return nil
		}
		if name := strings.Trim(text, "{}"); role == pipeline.Key && looksLikeVariable(name) {
			o.problems.Warnf(e.Pos, "%s is the fixed text %q, the same for all requests; to read the variable, write {ref: %s}", e.Key, text, name)
		}
		return &pipeline.Value{Default: text, Role: role}
	}
	const forms = "write a literal, {ref: VARIABLE, default: LITERAL} or {helper: NAME, function: NAME}"
	if !e.Value.Is(tree.Map) {
		o.problems.Errorf(e.Pos, "%s is %s; %s", e.Key, e.Value.Describe(), forms)
		return nil
	}
	inner := o.nested(e)
	ref, helper, function := strings.TrimSpace(inner.String("ref", "")), inner.String("helper", ""), inner.String("function", "")
	fallback, _ := inner.scalar("default")
	inner.finish(nil)
	var value *pipeline.Value
	switch {
	case ref != "" && helper+function == "":
		value = o.variable(ref, inner.pos("ref"), role)
	case ref == "" && helper != "" && function != "":
		value = o.helper(helper, function, inner.pos("function"), role)
	default:
		o.problems.Errorf(e.Pos, "%s is not a complete value; %s", e.Key, forms)
		return nil
	}
	value.Default = fallback
	return value
}

func (o *options) variable(name string, pos problem.Pos, role pipeline.Role) *pipeline.Value {
	if name == "proxy.client.ip" { // Apigee's other name for it
		name = "client.ip"
	}
	if header, ok := strings.CutPrefix(name, "request.header."); ok {
		name = "request.header." + strings.ToLower(header) // so that equal keys are seen to be equal
	}
	o.c.variables = append(o.c.variables, variableUse{name, pos, o.problems})
	o.c.checkVariable(name, pos, o.problems)
	if role == pipeline.Key {
		plan := o.c.Plan
		plan.AddressIsKey = plan.AddressIsKey || name == "client.ip"
		plan.PathIsKey = plan.PathIsKey || strings.HasPrefix(name, "request.param.") || slices.Contains([]string{"request.path", "request.rawpath", "request.uri"}, name)
	}
	return &pipeline.Value{Variable: name, Name: name, Role: role, FoldPath: role == pipeline.Key && name == "request.path" && !o.exact}
}

func (o *options) helper(helper, function string, pos problem.Pos, role pipeline.Role) *pipeline.Value {
	name := helper + "." + function
	if variable, bound := o.c.config.Bindings[name]; bound {
		return o.variable(variable, pos, role)
	}
	value := &pipeline.Value{Name: "helper " + name, Role: role}
	known := slices.Collect(maps.Keys(o.c.config.Bindings))
	for _, registry := range o.c.config.Helpers {
		if fn := registry.Lookup(helper, function); fn != nil {
			value.Helper = fn
		}
		known = append(known, registry.Names()...)
	}
	if value.Helper == nil {
		fix := "register it in Go, or bind it to a variable with --helper " + name + "=VARIABLE"
		if slices.Sort(known); problem.Nearest(name, known) != "" {
			fix += "; " + problem.Hint(name, known)
		}
		o.problems.Errorf(pos, "the helper %s is not registered; %s", name, fix)
		o.suggest("--helper " + name + "=VARIABLE")
		value.Variable = name // keeps it from being taken for a literal
	}
	if role == pipeline.Key { // it may read either
		o.c.Plan.AddressIsKey, o.c.Plan.PathIsKey = true, true
	}
	return value
}

var placeholder = regexp.MustCompile(`\$?\$?\{[A-Za-z_][\w. \-]*\}`)

// template reads text with {variable} in it. With env, ${NAME} is filled in
// too, and what it gives stays text.
func (o *options) template(text string, pos problem.Pos, env bool) pipeline.Template {
	fixed := func(text string) string {
		if env {
			return o.c.expand(text, pos, o.problems)
		}
		return text
	}
	var template pipeline.Template
	from := 0
	for _, at := range placeholder.FindAllStringIndex(text, -1) {
		if env && text[at[0]] == '$' {
			continue
		}
		open := at[0] + strings.IndexByte(text[at[0]:], '{')
		variable := o.variable(text[open+1:at[1]-1], pos, pipeline.Hidden).Variable
		template, from = append(template, pipeline.Piece{Text: fixed(text[from:open]), Variable: variable}), at[1]
	}
	return append(template, pipeline.Piece{Text: fixed(text[from:])})
}
