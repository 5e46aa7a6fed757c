package spec

import (
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/tree"
)

// The validator tries every alternative of oneOf and anyOf in full, which for a
// recursive schema takes time exponential in a value's depth. Most unions have a
// property that tells the alternatives apart, and this file makes it do so first.

// narrow rewrites the unions in out, which is n converted.
func (s *schemaSet) narrow(out map[string]any, n *tree.Node) {
	discriminator := n.Get("discriminator")
	for _, keyword := range []string{"oneOf", "anyOf"} {
		converted, _ := out[keyword].([]any)
		if len(converted) == 0 {
			continue
		}
		alternatives := n.Get(keyword).Elements()
		if choice := s.discriminate(discriminator, alternatives, converted); choice != nil {
			all, _ := out["allOf"].([]any)
			out["allOf"], discriminator = append(all, choice), nil
			delete(out, keyword)
			continue
		}
		for i, alternative := range alternatives {
			tags := map[string]any{}
			for name, tag := range s.tags(alternative) {
				tags[name] = s.convert(tag, nil)
			}
			if len(tags) > 0 { // the alternative demands these anyway
				converted[i] = provided(map[string]any{"properties": tags}, converted[i])
			}
		}
	}
}

// provided is both schemas, with the second tried only if the first holds.
func provided(first, second any) map[string]any {
	return map[string]any{"if": first, "then": second, "else": first}
}

// tags returns the properties of a schema that have an enum or a const.
func (s *schemaSet) tags(n *tree.Node) map[string]*tree.Node {
	tags := map[string]*tree.Node{}
	for _, part := range s.parts(n, "allOf") {
		if part.Get("$ref") != nil && !s.refSiblings {
			continue // what stands beside it does not count
		}
		for _, e := range part.Get("properties").Pairs() {
			if len(s.choices(e.Value)) > 0 {
				tags[e.Key] = e.Value
			}
		}
	}
	return tags
}

// choices returns the scalars that a schema's enum or const lists.
func (s *schemaSet) choices(n *tree.Node) []*tree.Node {
	target, _ := s.refs.follow(n, "definitions") // define reports a failure
	return slices.DeleteFunc(slices.Concat(target.Get("enum").Elements(), target.Get("const").Elements()), func(n *tree.Node) bool { return !n.IsScalar() })
}

// discriminate returns a schema in which the discriminator's property chooses
// among the alternatives, which need not exclude each other otherwise. It
// returns nil if there is no discriminator, or an alternative has no name.
func (s *schemaSet) discriminate(discriminator *tree.Node, alternatives []*tree.Node, converted []any) map[string]any {
	property := discriminator.Get("propertyName").Str()
	if property == "" {
		return nil
	}
	mapped := map[*tree.Node][]string{}
	for _, e := range discriminator.Get("mapping").Pairs() {
		if e.Value.IsScalar() {
			target, _ := s.refs.resolve(e.Value, "definitions") // one that leads nowhere names nothing
			mapped[target] = append(mapped[target], e.Key)
		}
	}
	named := map[string][]any{}
	for i, alternative := range alternatives {
		ref := alternative.Get("$ref")
		if !ref.IsScalar() {
			return nil
		}
		// The mapping wins. Without it, the schema's name will do, and so will what its own enum lists.
		names := []string{schemaName(ref.Text)}
		for _, choice := range s.choices(s.tags(alternative)[property]) {
			if !choice.Is(tree.String) {
				return nil
			}
			names = append(names, choice.Text)
		}
		names = slices.DeleteFunc(names, func(name string) bool { return discriminator.Get("mapping").Get(name) != nil })
		target, _ := s.refs.resolve(ref, "definitions")
		names = append(names, mapped[target]...)
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			named[name] = append(named[name], converted[i])
		}
	}
	if len(named) == 0 {
		return nil
	}
	among := func(names []string) map[string]any {
		list := make([]any, len(names))
		for i, name := range names {
			list[i] = name
		}
		return map[string]any{"required": []any{property}, "properties": map[string]any{property: map[string]any{"enum": list}}}
	}
	var search func(names []string) map[string]any // by halves, since a union may have hundreds
	search = func(names []string) map[string]any {
		if half := len(names) / 2; half > 0 {
			return map[string]any{"if": among(names[:half]), "then": search(names[:half]), "else": search(names[half:])}
		}
		return map[string]any{"anyOf": named[names[0]]}
	}
	names := slices.Sorted(maps.Keys(named))
	return map[string]any{"if": map[string]any{"type": "object"}, "then": provided(among(names), search(names)), "else": map[string]any{"anyOf": converted}}
}

// schemaName is a reference's last step, or its file's name without the ending.
func schemaName(ref string) string {
	name := path.Base(strings.TrimSuffix(ref, "#"))
	for _, ending := range []string{".yaml", ".yml", ".json"} {
		name = strings.TrimSuffix(name, ending)
	}
	return name
}
