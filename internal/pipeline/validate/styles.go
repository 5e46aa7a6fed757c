package validate

import (
	"cmp"
	"net/url"
	"strings"
)

// validateValues passes texts that are valid as any of the types that the schema
// allows: an array, an object or a scalar. Otherwise it returns the first error.
func (p param) validateValues(r *request, values []string) error {
	if p.Style == "json" {
		return p.validateEach(values, func(_ decoder, text string) any { return fromJSON(text) })
	}
	if p.exploded() && !p.allowsScalar() && !p.Schema.Is("array") {
		return nil // what has the parameter's name is one of its members
	}
	var firstErr error
	if p.Schema.Is("array") {
		firstErr = p.validateArray(r, values)
		if firstErr == nil {
			return nil
		}
	}
	if p.Schema.Is("object") && p.Style != "deepObject" && !p.exploded() {
		err := p.validateEach(values, p.decodeObject)
		if err == nil {
			return nil
		}
		firstErr = cmp.Or(firstErr, err)
	}
	if firstErr != nil && !p.allowsScalar() {
		return firstErr
	}
	if err := p.validateEach(values, p.decodeScalar); err != nil {
		return cmp.Or(firstErr, err)
	}
	return nil
}

func (p param) allowsScalar() bool {
	for _, name := range p.Schema.Types {
		if name != "array" && name != "object" && name != "null" {
			return true
		}
	}
	return len(p.Schema.Types) == 0
}

// validateEach checks every repeat of a single value, since back ends differ on which counts.
func (p param) validateEach(values []string, decode func(decoder, string) any) error {
	for _, text := range values {
		err := validateText(p.schema, func(d decoder) any { return decode(d, text) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (p param) validateArray(r *request, values []string) error {
	trimSpace := p.In == "header"
	err := validateText(p.schema, func(d decoder) any {
		return d.array(values, p.Separator, p.Schema.Items, trimSpace)
	})
	if err == nil || p.In != "query" || p.Separator != "," {
		return err
	}
	// An encoded comma may be part of an item, and not a separator.
	retryErr := validateText(p.schema, func(d decoder) any {
		var items []any
		for _, text := range r.queryItems(p.Name, ",") {
			items = append(items, d.item(text, p.Schema.Items))
		}
		return items
	})
	if retryErr == nil {
		return nil
	}
	return err
}

// decodeObject reads an object written as a,1,b,2 or a=1,b=2.
func (p param) decodeObject(d decoder, text string) any {
	parts := strings.FieldsFunc(text, p.isMemberSeparator)
	if len(parts) == 1 {
		return fromJSON(text)
	}
	members := url.Values{}
	for i := 0; i+1 < len(parts); i += 2 {
		members.Add(parts[i], parts[i+1])
	}
	return d.object(members, p.Schema, nil, 0)
}

func (p param) isMemberSeparator(r rune) bool {
	if r == ';' && p.Style == "matrix" {
		return true
	}
	return r == ',' || r == '=' || strings.ContainsRune(p.Separator, r)
}

func (p param) decodeScalar(d decoder, text string) any {
	if d.keepsString(p.Schema) {
		return text
	}
	return coerce(text, p.Schema)
}
