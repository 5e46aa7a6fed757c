// Package validate checks a request's parameters and body against the spec.
// Schemas are compiled once, at load.
package validate

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/internal/spec/route"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

const document = "urn:sluice:schemas"

// Compiler compiles the schemas of one spec.
type Compiler struct {
	defs     map[string]any
	err      error
	compiled map[string]*jsonschema.Schema
}

// NewCompiler returns a compiler for spec.Spec.SchemaDefs.
func NewCompiler(defs map[string]any) *Compiler {
	return &Compiler{defs: defs}
}

// schema returns nil where there is nothing to check.
func (c *Compiler) schema(s *spec.Schema) (*jsonschema.Schema, error) {
	if s == nil || s.Any {
		return nil, nil
	}
	if c.compiled == nil {
		c.err = c.compileAll()
	}
	return c.compiled[s.ID], c.err
}

// compileAll compiles each definition with stand-ins for those that it refers
// to, and links them afterwards. The library takes quadratic time over a web
// of references that it follows itself.
func (c *Compiler) compileAll() error {
	c.compiled = map[string]*jsonschema.Schema{}
	defs := maps.Clone(c.defs)
	for id := range c.defs {
		defs[path.Base(spec.RefPrefix+id)] = map[string]any{}
	}
	schemas := jsonschema.NewCompiler()
	schemas.DefaultDraft(jsonschema.Draft2020)
	schemas.AssertFormat()
	schemas.UseLoader(jsonschema.SchemeURLLoader{}) // it may load nothing
	if err := schemas.AddResource(document, map[string]any{"$defs": defs}); err != nil {
		return err
	}
	for id := range c.defs {
		standIn, err := schemas.Compile(document + spec.RefPrefix + id)
		if err == nil {
			c.compiled[id], err = schemas.Compile(document + "#/$defs/" + id)
		}
		if err != nil {
			return err
		}
		standIn.Bool, standIn.Ref = nil, c.compiled[id]
	}
	return nil
}

// Validator checks the requests of one operation.
type Validator struct {
	template *route.Template
	params   []param
	body     *body
}

// Compile returns nil for an operation that has nothing to check.
func (c *Compiler) Compile(op *spec.Operation, template *route.Template) (*Validator, error) {
	v := &Validator{template: template}
	claimed := map[string]bool{}
	for _, p := range op.Params {
		claimed[p.Name] = claimed[p.Name] || p.In == "query"
		schema, err := c.schema(p.Schema)
		if err != nil {
			return nil, err
		}
		if schema != nil || p.Required && p.In != "path" {
			v.params = append(v.params, param{p, schema, claimed})
		}
	}
	var err error
	if v.body, err = c.body(op.Body); err != nil || v.body == nil && v.params == nil {
		return nil, err
	}
	return v, nil
}

// String says what is checked.
func (v *Validator) String() string {
	var parts []string
	if len(v.params) > 0 {
		parts = append(parts, words.Count(int64(len(v.params)), "parameter"))
	}
	if v.body != nil {
		parts = append(parts, "the body")
	}
	return "checks " + strings.Join(parts, " and ") + " against the spec"
}

// Check is a pipeline step.
func (v *Validator) Check(x *pipeline.Exchange) services.Verdict {
	r := &request{x: x}
	for _, p := range v.params {
		if fault := p.check(r, v.template); fault != nil {
			return services.Verdict{Fault: fault}
		}
	}
	if v.body != nil {
		return services.Verdict{Fault: v.body.check(r)}
	}
	return services.Verdict{}
}

func invalid(format string, args ...any) *services.Fault {
	return pipeline.NewFault("InvalidRequest", 400, "Invalid request: "+fmt.Sprintf(format, args...))
}

// explain returns where a value first fails its schema, such as ".pet.name",
// and how.
func explain(err error) (field, reason string) {
	failure, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return "", err.Error()
	}
	// Of several alternatives that failed, the one that got furthest is meant.
	var deepest func(e *jsonschema.ValidationError) *jsonschema.ValidationError
	deepest = func(e *jsonschema.ValidationError) *jsonschema.ValidationError {
		best := e
		for i, cause := range e.Causes {
			leaf := deepest(cause)
			_, wrongType := best.ErrorKind.(*kind.Type)
			if more := len(leaf.InstanceLocation) - len(best.InstanceLocation); i == 0 || more > 0 || more == 0 && wrongType {
				best = leaf
			}
		}
		return best
	}
	failure = deepest(failure)
	for _, step := range failure.InstanceLocation {
		field += "." + words.Clip(step)
	}
	reason = failure.ErrorKind.LocalizedString(message.NewPrinter(language.English))
	if most := 200; len(reason) > most {
		reason = strings.ToValidUTF8(reason[:most], "") + "…"
	}
	return field, reason
}
