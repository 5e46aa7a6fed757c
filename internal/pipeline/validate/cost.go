package validate

import (
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

// The validator works on exact fractions, tries every alternative in full, and
// copies a value's place for each failure. So a number such as 1e999999, or a
// short value that nests a schema of alternatives, would cost far more than its
// bytes. Such a value is refused before the validator sees it.
const (
	maxDigits, maxExponent = 100, 400
	// Work is the visits of a schema to a value, each weighted by its depth.
	leastWork, workForEachValue, mostWork = 100_000, 1000, 8_000_000
	maxNesting                            = 100
)

var errOutsized = errors.New("it holds a number that is too long, or is nested too deeply")

func validate(schema *jsonschema.Schema, instance any) error {
	values := 0
	if outsized(instance, 0, &values) {
		return errOutsized
	}
	if left := budget(min(leastWork+workForEachValue*values, mostWork)); !left.covers(schema, instance, 1) {
		return errOutsized
	}
	return schema.Validate(instance)
}

func outsized(instance any, depth int, values *int) bool {
	*values++
	switch value := instance.(type) {
	case json.Number:
		_, power, scientific := strings.Cut(strings.ToLower(value.String()), "e")
		exponent, err := strconv.Atoi(power)
		return len(value) > maxDigits || scientific && (err != nil || max(exponent, -exponent) > maxExponent)
	case []any:
		return depth > maxNesting || slices.ContainsFunc(value, func(item any) bool { return outsized(item, depth+1, values) })
	case map[string]any:
		for _, member := range value {
			if depth > maxNesting || outsized(member, depth+1, values) {
				return true
			}
		}
	}
	return false
}

// budget is the work that is left.
type budget int

// covers walks the way that the validator would, and gives up when the budget is spent.
func (b *budget) covers(s *jsonschema.Schema, instance any, depth int) bool {
	if s == nil {
		return true
	}
	if *b -= budget(depth); *b < 0 {
		return false
	}
	branch := s.Else
	if s.If != nil && b.covers(s.If, instance, depth) && s.If.Validate(instance) == nil {
		branch = s.Then
	}
	for _, group := range [...][]*jsonschema.Schema{{s.Ref, s.Not, branch}, s.AllOf, s.AnyOf, s.OneOf} {
		for _, part := range group {
			b.covers(part, instance, depth)
		}
	}
	switch value := instance.(type) {
	case []any:
		for i, item := range value {
			each := s.Items2020
			if i < len(s.PrefixItems) {
				each = s.PrefixItems[i]
			}
			if !b.covers(each, item, depth+1) || !b.covers(s.Contains, item, depth+1) || !b.covers(s.UnevaluatedItems, item, depth+1) {
				break
			}
		}
	case map[string]any:
		for name, member := range value {
			each := s.Properties[name]
			if each == nil {
				each, _ = s.AdditionalProperties.(*jsonschema.Schema)
			}
			for _, patterned := range s.PatternProperties {
				b.covers(patterned, member, depth+1)
			}
			if *b--; !b.covers(each, member, depth+1) || !b.covers(s.UnevaluatedProperties, member, depth+1) || !b.covers(s.DependentSchemas[name], value, depth) {
				break
			}
		}
	}
	return *b >= 0
}
