package spec

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/tree"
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
			found := s.tags(alternative)
			for _, name := range slices.Sorted(maps.Keys(found)) {
				var all []any
				for _, tag := range found[name] {
					all = append(all, s.convert(tag, nil))
				}
				tags[name] = map[string]any{"allOf": all}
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

// tags returns the schemas of the properties that have an enum or a const.
func (s *schemaSet) tags(n *tree.Node) map[string][]*tree.Node {
	tags := map[string][]*tree.Node{}
	for _, part := range s.parts(n, "allOf") {
		if part.Get("$ref") != nil && !s.refSiblings {
			continue // what stands beside it does not count
		}
		for _, e := range part.Get("properties").Pairs() {
			if len(s.choices(e.Value)) > 0 {
				tags[e.Key] = append(tags[e.Key], e.Value)
			}
		}
	}
	return tags
}

// choices returns what a schema's enum or const lists.
func (s *schemaSet) choices(n *tree.Node) []*tree.Node {
	target, _ := s.refs.follow(n, "definitions") // define reports a failure
	return cmp.Or(target.Get("const"), target.Get("enum")).Elements()
}

// names returns which alternatives each value of the discriminator's property
// chooses: by the mapping, else by a schema's name, else by the narrowest enum
// that a schema gives the property. It returns nil if they cannot be named.
func (s *schemaSet) names(discriminator *tree.Node, alternatives []*tree.Node) map[string][]int {
	byEnum, byName, byTarget := map[string][]int{}, map[string][]int{}, map[*tree.Node][]int{}
	for i, alternative := range alternatives {
		ref := alternative.Get("$ref")
		if !ref.IsScalar() {
			return nil
		}
		target, _ := s.refs.resolve(ref, "definitions") // define reports a failure
		byTarget[target], byName[schemaName(ref.Text)] = []int{i}, append(byName[schemaName(ref.Text)], i)
		var narrowest []*tree.Node
		for _, tag := range s.tags(alternative)[discriminator.Get("propertyName").Str()] {
			if choices := s.choices(tag); narrowest == nil || len(choices) < len(narrowest) {
				narrowest = choices
			}
		}
		for _, choice := range narrowest {
			if choice.Is(tree.String) {
				byEnum[choice.Text] = append(byEnum[choice.Text], i)
			} else if choice.IsScalar() {
				return nil
			}
		}
	}
	maps.Copy(byEnum, byName)
	for _, e := range discriminator.Get("mapping").Pairs() {
		if !e.Value.IsScalar() {
			continue
		}
		if target, _ := s.refs.resolve(e.Value, "definitions"); target != nil && byTarget[target] != nil {
			byEnum[e.Key] = byTarget[target]
		}
	}
	return byEnum
}

// discriminate returns a schema in which the discriminator's property chooses
// among the alternatives, which need not exclude each other otherwise. It
// returns nil if there is no discriminator, or it cannot be used.
func (s *schemaSet) discriminate(discriminator *tree.Node, alternatives []*tree.Node, converted []any) map[string]any {
	property := discriminator.Get("propertyName").Str()
	if property == "" {
		return nil
	}
	named := s.names(discriminator, alternatives)
	if named == nil {
		return nil
	}
	among := func(names []string) map[string]any {
		list := make([]any, len(names))
		for i, name := range names {
			list[i] = name
		}
		return map[string]any{"required": []any{property}, "properties": map[string]any{property: map[string]any{"enum": list}}}
	}
	var search func(names []string) any // by halves, since a union may have hundreds
	search = func(names []string) any {
		if half := len(names) / 2; half > 0 {
			return map[string]any{"if": among(names[:half]), "then": search(names[:half]), "else": search(names[half:])}
		}
		return converted[named[names[0]][0]]
	}
	names := slices.Sorted(maps.Keys(named))
	// A value that several alternatives have chooses none, nor does an instance that is no object.
	choice := map[string]any{"anyOf": converted}
	if unique := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return len(named[name]) > 1 }); len(unique) > 0 {
		chosen := among(unique)
		chosen["type"] = "object"
		choice = map[string]any{"if": chosen, "then": search(unique), "else": choice}
	}
	return provided(among(names), choice)
}

// schemaName is a reference's last step, or its file's name without the ending.
func schemaName(ref string) string {
	name := path.Base(strings.TrimSuffix(ref, "#"))
	for _, ending := range []string{".yaml", ".yml", ".json"} {
		name = strings.TrimSuffix(name, ending)
	}
	return name
}
