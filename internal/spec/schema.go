package spec

import (
	"encoding/json"
	"slices"
	"strconv"

	"github.com/sluice-gateway/sluice/internal/problem"
	"github.com/sluice-gateway/sluice/internal/tree"
)

// maxSchemaDepth bounds the recursion through a chain of definitions.
const maxSchemaDepth = 10_000

// schemaSet turns the schemas that requests are checked against into one JSON
// Schema 2020-12 document, whichever dialect they were written in. Keywords
// that only describe are left out, so a flaw in one of them does no harm.
type schemaSet struct {
	refs        *resolver
	refSiblings bool // OpenAPI 3.1: keywords beside $ref count
	problems    *problem.List

	defs     map[string]any
	ids      map[*tree.Node]string  // the targets of references
	byText   map[string]string      // equal schemas share an ID and are compiled once
	added    map[*tree.Node]*Schema // the results of add
	followed map[*tree.Node]bool    // the references that were resolved here
	depth    int
}

func newSchemaSet(refs *resolver) *schemaSet {
	return &schemaSet{
		refs: refs, defs: map[string]any{}, ids: map[*tree.Node]string{}, byText: map[string]string{},
		added: map[*tree.Node]*Schema{}, followed: map[*tree.Node]bool{},
	}
}

func (s *schemaSet) newID() string {
	id := "s" + strconv.Itoa(len(s.defs))
	s.defs[id] = true
	return id
}

func (s *schemaSet) add(n *tree.Node, problems *problem.List) *Schema {
	if schema := s.added[n]; schema != nil {
		return schema
	}
	s.problems = problems
	converted := s.convert(n, nil)
	text, _ := json.Marshal(converted) // convert gives only what JSON can hold
	id, known := s.byText[string(text)]
	if !known {
		id = s.newID()
		s.byText[string(text)], s.defs[id] = id, converted
	}
	schema := s.shape(n, 2)
	schema.ID, schema.Any = id, string(text) == `{}` || string(text) == `{"type":["string"]}`
	s.added[n] = schema
	return schema
}

// shape finds the types that a schema allows, to the given depth.
func (s *schemaSet) shape(n *tree.Node, depth int) *Schema {
	result := &Schema{}
	seen := map[*tree.Node]bool{}
	var visit func(n *tree.Node)
	visit = func(n *tree.Node) {
		const most = 64 // alternatives looked at
		if n, _ = s.refs.follow(n, "definitions"); n == nil || seen[n] || len(seen) > most {
			return
		}
		seen[n] = true
		result.Types = append(result.Types, typesOf(n)...)
		for _, value := range slices.Concat(n.Get("enum").Elements(), n.Get("const").Elements()) {
			if n.Get("type") == nil && value.Is(tree.Number) && !slices.Contains(result.Types, "number") {
				result.Types = append(result.Types, "number")
			}
		}
		if items := n.Get("items"); items.Is(tree.Map) && depth > 0 && result.Items == nil {
			result.Items = s.shape(items, depth-1)
		}
		for _, e := range n.Get("properties").Pairs() {
			if depth == 2 {
				if result.Properties == nil {
					result.Properties = map[string]*Schema{}
				}
				result.Properties[e.Key] = s.shape(e.Value, depth-1)
			}
		}
		for _, key := range []string{"allOf", "anyOf", "oneOf"} {
			for _, part := range n.Get(key).Elements() {
				visit(part)
			}
		}
	}
	visit(n)
	return result
}

// convert returns n as JSON Schema 2020-12. enclosing lists the definitions
// that apply to the very same value, to catch one that includes itself.
func (s *schemaSet) convert(n *tree.Node, enclosing []*tree.Node) any {
	if n.Is(tree.Bool) {
		return n.Value()
	}
	out := map[string]any{}
	if !n.Is(tree.Map) {
		if !n.IsEmpty() {
			s.problems.Warnf(n.Pos, "a schema is %s, so anything passes for it; write it as a map such as {type: string}", n.Describe())
		}
		return out
	}
	if ref := n.Get("$ref"); ref.IsScalar() {
		if id := s.define(n, ref, enclosing); id != "" {
			out["$ref"] = "#/$defs/" + id
		}
		if !s.refSiblings {
			if nullable(n) {
				return map[string]any{"anyOf": []any{map[string]any{"type": "null"}, out}}
			}
			return out
		}
	}
	for _, e := range n.Entries {
		if problem := s.keyword(out, n, e, enclosing); problem != "" {
			s.problems.Warnf(e.Pos, "%s is not checked, since %s", e.Key, problem)
		}
	}
	adjust(out, n)
	if nullable(n) && len(out) > 0 {
		if types, ok := out["type"].([]any); ok && out["enum"] == nil && out["allOf"] == nil {
			if !slices.Contains(types, "null") {
				out["type"] = append(types, "null")
			}
			return out
		}
		return map[string]any{"anyOf": []any{map[string]any{"type": "null"}, out}}
	}
	return out
}

// define converts a reference's target, once, and returns its ID.
func (s *schemaSet) define(n, ref *tree.Node, enclosing []*tree.Node) string {
	s.followed[ref] = true
	if _, err := s.refs.follow(n, "definitions"); err != nil {
		s.problems.Add(*err)
		return ""
	}
	target, _ := s.refs.resolve(ref, "definitions")
	if slices.Contains(enclosing, target) {
		return "" // a child that extends the parent whose alternative it is
	}
	id, known := s.ids[target]
	if !known {
		id = s.newID()
		s.ids[target] = id
		if s.depth++; s.depth > maxSchemaDepth || len(enclosing) > maxRefChain {
			s.problems.Errorf(ref.Pos, "too many definitions refer to each other in a chain; flatten them")
		} else {
			s.defs[id] = s.convert(target, append(slices.Clip(enclosing), target))
		}
		s.depth--
	}
	return id
}
