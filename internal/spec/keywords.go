package spec

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/tree"
)

var (
	jsonTypes = []string{"string", "number", "integer", "boolean", "array", "object", "null"}
	formats   = []string{"date", "date-time", "time", "uuid", "email", "ipv4", "ipv6", "hostname", "uri"}
	intRanges = map[string][2]json.Number{
		"int32": {"-2147483648", "2147483647"},
		"int64": {"-9223372036854775808", "9223372036854775807"},
	}
)

func typesOf(n *tree.Node) []string {
	var types []string
	for _, item := range n.Get("type").Elements() {
		name := strings.ToLower(item.Str())
		if item.Is(tree.Null) {
			name = "null"
		}
		if !slices.Contains(types, name) {
			types = append(types, name)
		}
	}
	return types
}

func nullable(n *tree.Node) bool {
	a, _ := n.Get("nullable").Truth()
	b, _ := n.Get("x-nullable").Truth()
	return a || b
}

// keyword converts one keyword of the schema n into out. It returns why the
// keyword cannot be used, and the fix, or "".
func (s *schemaSet) keyword(out map[string]any, n *tree.Node, e tree.Entry, enclosing []*tree.Node) string {
	switch e.Key {
	case "type":
		return typeKeyword(out, n)
	case "enum":
		if !e.Value.Is(tree.List) || e.Value.IsEmpty() {
			return "it is not a list of values; write one"
		}
		out["enum"] = enumValues(n, e.Value)
	case "const":
		out["const"] = e.Value.Value()
	case "required":
		return s.requiredKeyword(out, n, e.Value)
	case "format":
		if slices.Contains(formats, e.Value.Str()) {
			out["format"] = e.Value.Text
		}
	case "pattern":
		if _, err := regexp.Compile(goPattern(e.Value.Str())); err != nil {
			return "Go's regular expressions cannot express it (" + err.Error() + "); rewrite it without look-around or back-references"
		}
		out["pattern"] = goPattern(e.Value.Str())
	case "uniqueItems":
		out[e.Key], _ = e.Value.Truth()
	case "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf":
		if _, isFlag := e.Value.Truth(); isFlag && strings.HasPrefix(e.Key, "exclusive") {
			break // adjust reads this older form
		}
		number, ok := e.Value.JSONNumber()
		if f, _ := number.Float64(); !ok || e.Key == "multipleOf" && f <= 0 {
			return "it is not a usable number; write one"
		}
		out[e.Key] = number
	case "minLength", "maxLength", "minItems", "maxItems", "minProperties", "maxProperties", "minContains", "maxContains":
		count, err := strconv.ParseUint(e.Value.Plain(), 10, 63)
		if err != nil {
			return "it is not a whole number; write one"
		}
		out[e.Key] = json.Number(strconv.FormatUint(count, 10))
	case "dependentRequired":
		lists := map[string]any{}
		for _, entry := range e.Value.Pairs() {
			lists[entry.Key] = distinctNames(entry.Value, func(string) bool { return true })
		}
		out[e.Key] = lists
	default:
		return s.subschemas(out, e, enclosing)
	}
	return ""
}

// subschemas converts the keywords that hold other schemas.
func (s *schemaSet) subschemas(out map[string]any, e tree.Entry, enclosing []*tree.Node) string {
	list := func(enclosing []*tree.Node) []any {
		var parts []any
		for _, part := range e.Value.Elements() {
			parts = append(parts, s.convert(part, enclosing))
		}
		return parts
	}
	switch e.Key {
	case "allOf", "anyOf", "oneOf":
		if !e.Value.IsEmpty() {
			out[e.Key] = list(enclosing)
		}
	case "not", "if", "then", "else":
		out[e.Key] = s.convert(e.Value, enclosing)
	case "items", "prefixItems":
		if e.Value.Is(tree.List) && !e.Value.IsEmpty() {
			out["prefixItems"] = list(nil)
		} else if e.Key == "items" {
			out[e.Key] = s.convert(e.Value, nil)
		}
	case "additionalProperties", "unevaluatedProperties", "unevaluatedItems", "propertyNames", "contains":
		if truth, ok := e.Value.Truth(); ok {
			out[e.Key] = truth
		} else {
			out[e.Key] = s.convert(e.Value, nil)
		}
	case "properties", "patternProperties", "dependentSchemas":
		if !e.Value.Is(tree.Map) && !e.Value.IsEmpty() {
			return "it is not a map of schemas; write one"
		}
		if e.Key != "dependentSchemas" {
			enclosing = nil
		}
		members := map[string]any{}
		for _, member := range e.Value.Pairs() {
			if _, err := regexp.Compile(member.Key); e.Key == "patternProperties" && err != nil {
				return "Go's regular expressions cannot express " + member.Key + "; rewrite it"
			}
			members[member.Key] = s.convert(member.Value, enclosing)
		}
		out[e.Key] = members
	}
	return ""
}

func typeKeyword(out map[string]any, n *tree.Node) string {
	var types []any
	for _, name := range typesOf(n) {
		if name == "file" {
			return ""
		}
		if !slices.Contains(jsonTypes, name) {
			return strconv.Quote(name) + " is not a type; use " + strings.Join(jsonTypes[:6], ", ")
		}
		types = append(types, name)
	}
	if len(types) > 0 {
		out["type"] = types
	}
	return ""
}

// enumValues reads [1, 2] as texts where the type is string, as its author meant.
func enumValues(n, list *tree.Node) []any {
	texts := slices.Equal(typesOf(n), []string{"string"})
	values := make([]any, len(list.Items))
	for i, item := range list.Items {
		if values[i] = item.Value(); texts && item.IsScalar() {
			values[i] = item.Text
		}
	}
	return values
}

func (s *schemaSet) requiredKeyword(out map[string]any, n, value *tree.Node) string {
	if _, isFlag := value.Truth(); isFlag {
		if n.Get("in") != nil { // a Swagger parameter, whose own flag this is
			return ""
		}
		return "a schema has no such flag; list the property's name under its parent's required"
	}
	// A read-only property is required in responses only.
	parts := s.parts(cmp.Or(s.wholes[n], n), "allOf")
	out["required"] = distinctNames(value, func(name string) bool {
		return !slices.ContainsFunc(parts, func(part *tree.Node) bool {
			own := part.Get("properties").Get(name)
			return own != nil && s.readOnly(own)
		})
	})
	return ""
}

// readOnly goes by the nearest schema that says.
func (s *schemaSet) readOnly(n *tree.Node) bool {
	for _, part := range s.parts(n, "allOf") {
		if readOnly, said := part.Get("readOnly").Truth(); said {
			return readOnly
		}
	}
	return false
}

func distinctNames(list *tree.Node, keep func(string) bool) []any {
	names, seen := []any{}, map[string]bool{}
	for _, item := range list.Elements() {
		if name := item.Str(); item.IsScalar() && !seen[name] && keep(name) {
			names, seen[name] = append(names, name), true
		}
	}
	return names
}

// adjust rewrites what Swagger and OpenAPI 3.0 say with two keywords.
func adjust(out map[string]any, n *tree.Node) {
	for i, pair := range [][2]string{{"minimum", "exclusiveMinimum"}, {"maximum", "exclusiveMaximum"}} {
		bound, exclusive := pair[0], pair[1]
		if flag, _ := n.Get(exclusive).Truth(); flag && out[bound] != nil {
			out[exclusive] = out[bound]
			delete(out, bound)
		}
		if limits, ok := intRanges[n.Get("format").Str()]; ok && out[bound] == nil {
			out[bound] = limits[i]
		}
	}
}

var unicodeEscape = regexp.MustCompile(`\\\\|\\u([0-9A-Fa-f]{4})`)

// goPattern rewrites JavaScript's \u0041 as Go's \x{0041}.
func goPattern(pattern string) string {
	return unicodeEscape.ReplaceAllStringFunc(pattern, func(escape string) string {
		if escape == `\\` {
			return escape
		}
		return `\x{` + escape[2:] + `}`
	})
}
