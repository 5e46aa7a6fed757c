package validate

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sluice-gateway/sluice/internal/spec"
)

// This file reads the texts of a query or a form as the JSON values that they
// stand for. What does not fit stays text, for the validator to refuse.

// maxBrackets is how deep a[b][c] nests. Further brackets are part of a name.
const maxBrackets = 10

// decoder reads text by a schema. Where that allows a string and another type, it
// takes the other type unless preferStrings is set.
type decoder struct{ preferStrings bool }

func (d decoder) keepsString(schema *spec.Schema) bool { return d.preferStrings && schema.Is("string") }

// validateText passes text that is valid with its types, or else as strings.
func validateText(schema *jsonschema.Schema, decode func(decoder) any) error {
	err := validate(schema, decode(decoder{}))
	if err == nil {
		return nil
	}
	asStrings := decode(decoder{preferStrings: true})
	if validate(schema, asStrings) == nil {
		return nil
	}
	return err
}

// object reads fields as an object's members. depth counts the brackets above it.
func (d decoder) object(fields url.Values, schema *spec.Schema, separators map[string]string, depth int) map[string]any {
	result := map[string]any{}
	nested := map[string]url.Values{}
	for key, texts := range fields {
		if name, innerKey, ok := cutNestedKey(key, schema, depth); ok {
			if nested[name] == nil {
				nested[name] = url.Values{}
			}
			nested[name][innerKey] = append(nested[name][innerKey], texts...)
			continue
		}
		member := schema.Member(key)
		if len(texts) > 1 || (member.Is("array") && !d.keepsString(member)) {
			result[key] = d.list(texts, separators[key], member)
		} else {
			result[key] = d.item(texts[0], member)
		}
	}
	for name, inner := range nested {
		value := d.bracketed(inner, schema.Member(name), depth)
		if plain, both := result[name]; both { // back ends differ on which counts
			value = []any{plain, value}
		}
		result[name] = value
	}
	return result
}

// cutNestedKey divides a[b][c] into a and b[c]. ok is false for a key that has no
// brackets, or whose brackets are part of its name.
func cutNestedKey(key string, schema *spec.Schema, depth int) (name, innerKey string, ok bool) {
	name, rest, hasBracket := strings.Cut(key, "[")
	declaredAsIs := schema != nil && schema.Properties[key] != nil
	if !hasBracket || declaredAsIs || depth >= maxBrackets {
		return "", "", false
	}
	member := schema.Member(name)
	if depth == 0 && !member.Is("object") && !member.Is("array") {
		return "", "", false
	}
	return name, unbracket(rest), true
}

// unbracket turns what follows the first bracket of a[b][c] into b[c].
func unbracket(rest string) string { return strings.Replace(rest, "]", "", 1) }

// bracketed reads what stood in brackets: an object's members, or an array's
// items, as in a[] or a[0].
func (d decoder) bracketed(fields url.Values, schema *spec.Schema, depth int) any {
	numbered := url.Values{}
	for key, texts := range fields {
		index, _, _ := strings.Cut(key, "[")
		switch {
		case !schema.Is("array") || !onlyDigits(index):
			return d.object(fields, schema, nil, depth+1)
		case index != "":
			numbered[key] = append(numbered[key], texts...)
		case key != "": // each repeat of a[][b] belongs to the next item
			for i, text := range texts {
				numbered.Add(strconv.Itoa(i)+key, text)
			}
		}
	}
	items := d.array(fields[""], "", schema.Items, false)
	indexed := d.object(numbered, &spec.Schema{Others: schema.Items}, nil, depth+1)
	for _, index := range slices.SortedFunc(maps.Keys(indexed), compareIndexes) {
		items = append(items, indexed[index])
	}
	return items
}

// compareIndexes orders decimal numbers of any length.
func compareIndexes(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) }

func onlyDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }

// list reads a field that is repeated or holds an array, which a form may also
// send as JSON.
func (d decoder) list(texts []string, separator string, schema *spec.Schema) []any {
	if schema == nil {
		return d.array(texts, "", nil, false)
	}
	if len(texts) == 1 && strings.HasPrefix(texts[0], "[") && !schema.Items.Is("string") {
		if items, ok := fromJSON(texts[0]).([]any); ok {
			return items
		}
	}
	return d.array(texts, separator, schema.Items, false)
}

func (d decoder) array(values []string, separator string, items *spec.Schema, trimSpace bool) []any {
	result := []any{}
	for _, value := range values {
		if value == "" {
			continue
		}
		parts := []string{value}
		if separator != "" {
			parts = strings.Split(value, separator)
		}
		for _, part := range parts {
			if trimSpace {
				part = strings.TrimSpace(part)
			}
			result = append(result, d.item(part, items))
		}
	}
	return result
}

// item reads one text inside an array or an object.
func (d decoder) item(text string, schema *spec.Schema) any {
	switch {
	case d.keepsString(schema):
		return text
	case schema.Is("object") && strings.HasPrefix(text, "{"):
		return fromJSON(text)
	case schema.Is("array"):
		return d.array([]string{text}, schema.Separator, schema.Items, false)
	}
	return coerce(text, schema)
}

func fromJSON(text string) any {
	if instance, err := jsonschema.UnmarshalJSON(strings.NewReader(text)); err == nil {
		return instance
	}
	return text
}

// coerce reads text as the type that its schema expects.
func coerce(text string, schema *spec.Schema) any {
	if schema == nil {
		return text
	}
	for _, name := range schema.Types {
		switch name {
		case "integer":
			if number, ok := parseInteger(text); ok {
				return number
			}
		case "number":
			if isDecimal(text) {
				return json.Number(text)
			}
		case "boolean":
			switch strings.ToLower(text) {
			case "true":
				return true
			case "false":
				return false
			}
		}
	}
	return text
}

// parseInteger takes any number of digits, and drops leading zeros, which JSON forbids.
func parseInteger(text string) (json.Number, bool) {
	digits, negative := strings.CutPrefix(text, "-")
	if digits == "" || !onlyDigits(digits) {
		return "", false
	}
	number := cmp.Or(strings.TrimLeft(digits, "0"), "0")
	if negative {
		number = "-" + number
	}
	return json.Number(number), true
}

// isDecimal is false for Inf, NaN and hexadecimal, which ParseFloat takes.
func isDecimal(text string) bool {
	_, err := strconv.ParseFloat(text, 64)
	return err == nil && strings.Trim(text, "0123456789+-.eE") == ""
}
