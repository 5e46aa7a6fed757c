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
// tag: a property whose enum or const tells the alternatives apart. This file
// makes the validator look at the tag first.

// rewriteUnions rewrites the oneOf and anyOf in out, which is n converted.
func (s *schemaSet) rewriteUnions(out jsonObject, n *tree.Node) {
	discriminator := n.Get("discriminator")
	for _, keyword := range []string{"oneOf", "anyOf"} {
		converted, _ := out[keyword].([]any)
		if len(converted) == 0 {
			continue
		}
		alternatives := n.Get(keyword).Elements()
		if choice := s.discriminate(discriminator, alternatives, converted); choice != nil {
			allOf, _ := out["allOf"].([]any)
			out["allOf"] = append(allOf, choice)
			delete(out, keyword)
			discriminator = nil // it serves one union only
			continue
		}
		for i, alternative := range alternatives {
			converted[i] = s.checkTagsFirst(alternative, converted[i])
		}
	}
}

// checkTagsFirst does not change what is valid, since the alternative demands its tags anyway.
func (s *schemaSet) checkTagsFirst(alternative *tree.Node, converted any) any {
	tags := s.tags(alternative)
	if len(tags) == 0 {
		return converted
	}
	properties := jsonObject{}
	for _, name := range slices.Sorted(maps.Keys(tags)) {
		properties[name] = jsonObject{"allOf": s.convertEach(tags[name], nil)}
	}
	return andThen(jsonObject{"properties": properties}, converted)
}

// andThen is both schemas, with the second tried only if the first holds.
func andThen(first, second any) jsonObject {
	return jsonObject{"if": first, "then": second, "else": first}
}

// tags returns the schemas of the properties that have an enum or a const.
func (s *schemaSet) tags(n *tree.Node) map[string][]*tree.Node {
	tags := map[string][]*tree.Node{}
	for _, part := range s.parts(n, "allOf") {
		if part.Get("$ref") != nil && !s.refSiblings {
			continue // what stands beside it does not count
		}
		for _, e := range part.Get("properties").Pairs() {
			if len(s.allowedValues(e.Value)) > 0 {
				tags[e.Key] = append(tags[e.Key], e.Value)
			}
		}
	}
	return tags
}

// allowedValues returns what a schema's enum or const lists.
func (s *schemaSet) allowedValues(n *tree.Node) []*tree.Node {
	target, _ := s.refs.follow(n, "definitions") // defineTarget reports a failure
	return cmp.Or(target.Get("const"), target.Get("enum")).Elements()
}

// narrowestEnum returns the shortest list of values that a schema gives a property.
func (s *schemaSet) narrowestEnum(n *tree.Node, property string) []*tree.Node {
	var narrowest []*tree.Node
	for _, tag := range s.tags(n)[property] {
		values := s.allowedValues(tag)
		if narrowest == nil || len(values) < len(narrowest) {
			narrowest = values
		}
	}
	return narrowest
}

// discriminatorMapping returns the indexes of the alternatives that each value of
// the discriminator's property chooses: by its mapping, else by a schema's name,
// else by a schema's enum. It returns nil if the alternatives cannot be named.
func (s *schemaSet) discriminatorMapping(discriminator *tree.Node, alternatives []*tree.Node) map[string][]int {
	property := discriminator.Get("propertyName").Str()
	mapping := map[string][]int{}
	byName := map[string][]int{}
	byTarget := map[*tree.Node]int{}
	for i, alternative := range alternatives {
		ref := alternative.Get("$ref")
		if !ref.IsScalar() {
			return nil
		}
		byTarget[s.refTarget(ref)] = i
		name := schemaName(ref.Text)
		byName[name] = append(byName[name], i)
		for _, value := range s.narrowestEnum(alternative, property) {
			if value.Is(tree.String) {
				mapping[value.Text] = append(mapping[value.Text], i)
			} else if value.IsScalar() {
				return nil
			}
		}
	}
	maps.Copy(mapping, byName)
	for _, e := range discriminator.Get("mapping").Pairs() {
		if !e.Value.IsScalar() {
			continue
		}
		target := s.refTarget(e.Value)
		if i, listed := byTarget[target]; listed && target != nil {
			mapping[e.Key] = []int{i}
		}
	}
	return mapping
}

// discriminate returns a schema in which the discriminator's property chooses
// among the alternatives, which need not exclude each other otherwise. It
// returns nil if there is no discriminator, or it cannot be used.
func (s *schemaSet) discriminate(discriminator *tree.Node, alternatives []*tree.Node, converted []any) jsonObject {
	property := discriminator.Get("propertyName").Str()
	if property == "" {
		return nil
	}
	mapping := s.discriminatorMapping(discriminator, alternatives)
	if mapping == nil {
		return nil
	}
	// A value that several alternatives have chooses none, nor does an instance that is no object.
	schemaByValue := map[string]any{}
	for value, indexes := range mapping {
		if len(indexes) == 1 {
			schemaByValue[value] = converted[indexes[0]]
		}
	}
	choice := jsonObject{"anyOf": converted}
	if unique := slices.Sorted(maps.Keys(schemaByValue)); len(unique) > 0 {
		choosesOne := propertyIn(property, unique)
		choosesOne["type"] = "object"
		choice = jsonObject{"if": choosesOne, "then": binarySearch(property, unique, schemaByValue), "else": choice}
	}
	allValues := slices.Sorted(maps.Keys(mapping))
	return andThen(propertyIn(property, allValues), choice)
}

// propertyIn is a schema that requires a property with one of the values.
func propertyIn(property string, values []string) jsonObject {
	return jsonObject{
		"required":   []any{property},
		"properties": jsonObject{property: jsonObject{"enum": jsonArray(values)}},
	}
}

// binarySearch is a schema that finds a value's alternative by halves, since a union may have hundreds.
func binarySearch(property string, values []string, schemaByValue map[string]any) any {
	if len(values) == 1 {
		return schemaByValue[values[0]]
	}
	half := len(values) / 2
	return jsonObject{
		"if":   propertyIn(property, values[:half]),
		"then": binarySearch(property, values[:half], schemaByValue),
		"else": binarySearch(property, values[half:], schemaByValue),
	}
}

// schemaName is a reference's last step, or its file's name without the ending.
func schemaName(ref string) string {
	name := path.Base(strings.TrimSuffix(ref, "#"))
	for _, ending := range []string{".yaml", ".yml", ".json"} {
		name = strings.TrimSuffix(name, ending)
	}
	return name
}
