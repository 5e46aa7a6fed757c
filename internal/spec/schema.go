package spec

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// maxSchemaDepth bounds the recursion through a chain of definitions.
const maxSchemaDepth, maxSchemas = 10_000, 200_000

// schemaSet turns the schemas that requests are checked against into one JSON
// Schema 2020-12 document, whichever dialect they were written in. Keywords
// that only describe are left out, so a flaw in one of them does no harm.
type schemaSet struct {
	refs        *resolver
	refSiblings bool // OpenAPI 3.1: keywords beside $ref count
	problems    *problem.List

	defs   map[string]any
	ids    map[definitionKey]string
	shapes map[shapeKey]*Schema
	met    map[*tree.Node]bool
	wholes map[*tree.Node]*tree.Node // the schema whose allOf each is a part of
	byText map[string]string         // equal schemas share an ID and are compiled once
	added  map[shapeKey]*Schema      // the results of add
	depth  int
}

type definitionKey struct {
	target *tree.Node
	within string
}

type shapeKey struct {
	node  *tree.Node
	depth int
}

func newSchemaSet(refs *resolver) *schemaSet {
	return &schemaSet{
		refs: refs, defs: map[string]any{}, ids: map[definitionKey]string{}, byText: map[string]string{},
		added: map[shapeKey]*Schema{}, met: map[*tree.Node]bool{}, shapes: map[shapeKey]*Schema{}, wholes: map[*tree.Node]*tree.Node{},
	}
}

func (s *schemaSet) newID() string {
	id := "s" + strconv.Itoa(len(s.defs))
	s.defs[id] = true
	return id
}

// add converts a schema, and finds its types to the given depth.
func (s *schemaSet) add(n *tree.Node, depth int, problems *problem.List) *Schema {
	if schema := s.added[shapeKey{n, depth}]; schema != nil {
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
	schema := new(*s.shape(n, depth))
	schema.ID, schema.Any = id, string(text) == `{}` || string(text) == `{"type":["string"]}`
	s.added[shapeKey{n, depth}] = schema
	return schema
}

// These say how deep a schema's types must be known. JSON brings its own; in
// text such as a[b][c]=1, what lies deeper stays text.
const forJSON, forText = 0, 5

// shape finds the types that a schema allows, to the given depth.
func (s *schemaSet) shape(n *tree.Node, depth int) *Schema {
	key := shapeKey{n, depth}
	if known := s.shapes[key]; known != nil {
		return known
	}
	result := &Schema{}
	s.shapes[key] = result
	for _, n := range s.parts(n, "allOf", "anyOf", "oneOf") {
		result.Types = append(result.Types, typesOf(n)...)
		for _, value := range slices.Concat(n.Get("enum").Elements(), n.Get("const").Elements()) {
			if kind := map[tree.Kind]string{tree.Number: "number", tree.Bool: "boolean", tree.String: "string"}[value.Kind]; n.Get("type") == nil && !slices.Contains(result.Types, kind) {
				result.Types = append(result.Types, kind)
			}
		}
		if items := n.Get("items"); items.Is(tree.Map) && depth > 0 && result.Items == nil {
			result.Items = s.shape(items, depth-1)
		}
		if result.Separator == "" && slices.Contains(typesOf(n), "array") {
			result.Separator = separators[n.Get("collectionFormat").Str()]
		}
		if depth < 2 {
			continue
		}
		if others := n.Get("additionalProperties"); others.Is(tree.Map) {
			result.Others = s.shape(others, depth-1)
		}
		for _, e := range n.Get("properties").Pairs() {
			if result.Properties == nil {
				result.Properties = map[string]*Schema{}
			}
			result.Properties[e.Key] = s.shape(e.Value, depth-1)
		}
	}
	return result
}

// convert returns n as JSON Schema 2020-12. enclosing lists the definitions
// that apply to the very same value, to catch one that includes itself.
func (s *schemaSet) convert(n *tree.Node, enclosing []*tree.Node) any {
	// An alias is converted as a $ref is, or aliases of aliases would multiply.
	if s.met[n] && n.Get("$ref") == nil && slices.ContainsFunc(n.Pairs(), func(e tree.Entry) bool { return !e.Value.IsScalar() }) {
		return reference(s.definition(n, enclosing))
	}
	s.met[n] = true
	return s.inline(n, enclosing)
}

// RefPrefix starts every $ref in Spec.SchemaDefs; an ID follows it.
const RefPrefix = "#/$defs/ref-"

func reference(id string) map[string]any {
	if id == "" {
		return map[string]any{}
	}
	return map[string]any{"$ref": RefPrefix + id}
}

func (s *schemaSet) inline(n *tree.Node, enclosing []*tree.Node) any {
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
		if out = reference(s.define(n, ref, enclosing)); !s.refSiblings {
			if nullable(n) {
				return map[string]any{"anyOf": []any{map[string]any{"type": "null"}, out}}
			}
			return out
		}
	}
	for _, part := range n.Get("allOf").Elements() {
		s.wholes[part] = n
	}
	for _, e := range n.Entries {
		if problem := s.keyword(out, n, e, enclosing); problem != "" {
			s.problems.Warnf(e.Pos, "%s is not checked, since %s", e.Key, problem)
		}
	}
	s.narrow(out, n)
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

// define returns the ID of a reference's target, or "" if it adds nothing.
func (s *schemaSet) define(n, ref *tree.Node, enclosing []*tree.Node) string {
	if _, err := s.refs.follow(n, "definitions"); err != nil {
		s.problems.Add(*err)
		return ""
	}
	target, _ := s.refs.resolve(ref, "definitions")
	return s.definition(target, enclosing)
}

// definition converts a schema once for each way in which it can be reached.
func (s *schemaSet) definition(target *tree.Node, enclosing []*tree.Node) string {
	if slices.Contains(enclosing, target) {
		return "" // a child that extends the parent whose alternative it is
	}
	// Only the enclosing schemas that it leads back to make a difference.
	if len(enclosing) > 0 {
		parts := s.parts(target, "allOf", "anyOf", "oneOf", "not", "if", "then", "else")
		enclosing = slices.DeleteFunc(slices.Clone(enclosing), func(n *tree.Node) bool { return !slices.Contains(parts, n) })
	}
	key := definitionKey{target: target}
	for _, n := range enclosing {
		key.within += fmt.Sprintf("%p", n)
	}
	id, known := s.ids[key]
	if !known {
		id = s.newID()
		s.ids[key] = id
		if s.depth++; s.depth > maxSchemaDepth || len(s.defs) > maxSchemas {
			s.problems.Errorf(target.Pos, "the schemas are past the limit of %d, or of %d in one chain; simplify them", maxSchemas, maxSchemaDepth)
		} else {
			s.defs[id] = s.inline(target, append(enclosing, target))
		}
		s.depth--
	}
	return id
}

// parts returns n and the schemas that apply to the same value as n, by way of
// $ref and the given keywords.
func (s *schemaSet) parts(n *tree.Node, keywords ...string) []*tree.Node {
	const most = 1000
	all, seen := []*tree.Node{n}, map[*tree.Node]bool{n: true}
	for i := 0; i < len(all) && len(all) < most; i++ {
		var next []*tree.Node
		if ref := all[i].Get("$ref"); ref.IsScalar() {
			target, _ := s.refs.resolve(ref, "definitions") // define reports a failure
			next = append(next, target)
		}
		for _, keyword := range keywords {
			next = append(next, all[i].Get(keyword).Elements()...)
		}
		for _, part := range next {
			if part != nil && !seen[part] {
				all, seen[part] = append(all, part), true
			}
		}
	}
	return all
}
