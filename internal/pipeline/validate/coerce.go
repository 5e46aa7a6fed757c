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

// reading is one way to read text where a schema allows a string and more.
type reading struct{ asText bool }

// validateText passes text that is valid with its types, or else as strings.
func validateText(schema *jsonschema.Schema, read func(reading) any) error {
	err := validate(schema, read(reading{}))
	if err != nil && validate(schema, read(reading{asText: true})) == nil {
		return nil
	}
	return err
}

// object reads fields as an object's members. depth counts the brackets above it.
func (r reading) object(fields url.Values, schema *spec.Schema, separators map[string]string, depth int) map[string]any {
	result, below := map[string]any{}, map[string]url.Values{}
	for key, texts := range fields {
		name, rest, nests := strings.Cut(key, "[")
		outer := schema.Member(name)
		if declared := schema != nil && schema.Properties[key] != nil; nests && !declared && depth < maxBrackets && (depth > 0 || outer.Is("object") || outer.Is("array")) {
			if below[name] == nil {
				below[name] = url.Values{}
			}
			below[name][unbracket(rest)] = append(below[name][unbracket(rest)], texts...)
		} else if shape := schema.Member(key); len(texts) > 1 || shape.Is("array") && (!r.asText || !shape.Is("string")) {
			result[key] = r.list(texts, separators[key], shape)
		} else {
			result[key] = r.item(texts[0], shape)
		}
	}
	for name, inner := range below {
		value := r.bracketed(inner, schema.Member(name), depth)
		if plain, both := result[name]; both { // back ends differ on which counts
			value = []any{plain, value}
		}
		result[name] = value
	}
	return result
}

// unbracket turns what follows the first bracket of a[b][c] into b[c].
func unbracket(rest string) string { return strings.Replace(rest, "]", "", 1) }

// bracketed reads what stood in brackets: an object's members, or an array's
// items, as in a[] or a[0].
func (r reading) bracketed(fields url.Values, schema *spec.Schema, depth int) any {
	numbered := url.Values{}
	for key, texts := range fields {
		index, _, _ := strings.Cut(key, "[")
		switch {
		case !schema.Is("array") || strings.Trim(index, "0123456789") != "":
			return r.object(fields, schema, nil, depth+1)
		case index != "":
			numbered[key] = append(numbered[key], texts...)
		case key != "": // each repeat of a[][b] belongs to the next item
			for i, text := range texts {
				numbered.Add(strconv.Itoa(i)+key, text)
			}
		}
	}
	items := r.array(fields[""], "", schema.Items, false)
	indexed := r.object(numbered, &spec.Schema{Others: schema.Items}, nil, depth+1)
	for _, index := range slices.SortedFunc(maps.Keys(indexed), func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) }) {
		items = append(items, indexed[index])
	}
	return items
}

// list reads a field that is repeated or holds an array, which a form may also
// send as JSON.
func (r reading) list(texts []string, separator string, schema *spec.Schema) []any {
	if schema == nil {
		return r.array(texts, "", nil, false)
	}
	if len(texts) == 1 && strings.HasPrefix(texts[0], "[") && !schema.Items.Is("string") {
		if items, ok := fromJSON(texts[0]).([]any); ok {
			return items
		}
	}
	return r.array(texts, separator, schema.Items, false)
}

func (r reading) array(values []string, separator string, items *spec.Schema, trim bool) []any {
	result := []any{}
	for _, value := range values {
		parts := []string{value}
		if value == "" {
			continue
		} else if separator != "" {
			parts = strings.Split(value, separator)
		}
		for _, part := range parts {
			if trim {
				part = strings.TrimSpace(part)
			}
			result = append(result, r.item(part, items))
		}
	}
	return result
}

// item reads one text inside an array or an object.
func (r reading) item(text string, schema *spec.Schema) any {
	switch {
	case r.asText && schema.Is("string"):
		return text
	case schema.Is("object") && strings.HasPrefix(text, "{"):
		return fromJSON(text)
	case schema.Is("array"):
		return r.array([]string{text}, schema.Separator, schema.Items, false)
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
	for _, kind := range schema.Types {
		switch kind {
		case "integer":
			if digits := strings.TrimPrefix(text, "-"); digits != "" && strings.Trim(digits, "0123456789") == "" {
				return json.Number(text[:len(text)-len(digits)] + cmp.Or(strings.TrimLeft(digits, "0"), "0"))
			}
		case "number":
			if _, err := strconv.ParseFloat(text, 64); err == nil && strings.Trim(text, "0123456789+-.eE") == "" {
				return json.Number(text)
			}
		case "boolean":
			if lower := strings.ToLower(text); lower == "true" || lower == "false" {
				return lower == "true"
			}
		}
	}
	return text
}
