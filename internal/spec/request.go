package spec

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// followInRequest resolves the $ref of a parameter or a request body. A broken
// one is an error only if the operation's requests are validated.
func (r *reader) followInRequest(op operationSource, n *tree.Node, section string) *tree.Node {
	var problems problem.List
	target := r.follow(n, section, &problems)
	r.problems.Merge(&problems, !op.Validate)
	return target
}

// parameterKey is what an operation's parameter must share with its path's to override it.
type parameterKey struct {
	in   string
	name string
}

// parameters returns an operation's usable parameter objects, with those of its
// path that it does not override. locations lists the valid values of in.
func (r *reader) parameters(op operationSource, locations []string) []*tree.Node {
	var parameters []*tree.Node
	index := map[parameterKey]int{}
	declared := slices.Concat(op.pathItem.Get("parameters").Elements(), op.node.Get("parameters").Elements())
	for _, item := range declared {
		n := r.followInRequest(op, item, "parameters")
		if n.IsEmpty() {
			continue
		}
		key, ok := r.identifyParameter(op, n, locations)
		if !ok {
			continue
		}
		if i, overrides := index[key]; overrides {
			parameters[i] = n
			continue
		}
		index[key] = len(parameters)
		parameters = append(parameters, n)
	}
	return parameters
}

// identifyParameter warns and returns false if no request could hold the parameter.
func (r *reader) identifyParameter(op operationSource, n *tree.Node, locations []string) (parameterKey, bool) {
	name := n.Get("name").Str()
	in := parameterLocation(n, locations)
	switch {
	case in == "body": // a request has one body, whatever it is called
		return parameterKey{in: in}, true
	case in == "" || name == "":
		r.problems.Warnf(n.Pos, "this parameter is not checked, since it lacks a name or a valid in; give it both (in is one of %s)",
			strings.Join(locations, ", "))
		return parameterKey{}, false
	case in == "path" && !slices.Contains(op.path.Template.Names(), name):
		r.problems.Warnf(n.Pos, "the path parameter %s is not checked, since %s has no {%s}; correct the name",
			name, op.path.Template, name)
		return parameterKey{}, false
	}
	return parameterKey{in: in, name: name}, true
}

// parameterLocation returns a parameter's in as locations spells it, or "".
func parameterLocation(parameter *tree.Node, locations []string) string {
	in := parameter.Get("in").Str()
	for _, location := range locations {
		if strings.EqualFold(location, in) {
			return location
		}
	}
	return ""
}

// requestSchema returns the schema for a part of a request, or nil if it is not checked.
func (r *reader) requestSchema(op operationSource, n *tree.Node, typeDepth int) *Schema {
	if !op.Validate || n.IsEmpty() {
		return nil
	}
	return r.schemas.add(n, typeDepth)
}

// bodyTypes returns Body.Types for a body that has any of the schemas. The work is
// put off, since few operations need it.
func (r *reader) bodyTypes(schemas ...*tree.Node) func() *Schema {
	return func() *Schema {
		var either *tree.Node
		for _, schema := range schemas {
			if schema != nil {
				either = eitherSchema(schema.Pos, either, schema)
			}
		}
		return r.schemas.shape(either, textTypeDepth)
	}
}

// mediaType strips the parameters from a media type.
func mediaType(text string) string {
	kind, _, _ := strings.Cut(text, ";")
	return strings.ToLower(strings.TrimSpace(kind))
}

// IsJSON says whether a media type without parameters is a kind of JSON.
func IsJSON(kind string) bool {
	return strings.HasSuffix(kind, "/json") || strings.HasSuffix(kind, "+json")
}
