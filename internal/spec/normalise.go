package spec

import (
	"slices"
	"strconv"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// go-openapi refuses a whole document for one value of the wrong type, such as
// an unquoted version: 1.0. The normaliser writes the user's values as the strict
// JSON that it needs, by one rule: each has the type that objectFields gives it,
// and one that cannot have its type is left out. It reports nothing, since a flaw
// that matters to the gateway is reported where the tree is read.

const (
	// maxNesting bounds how deep objects lie, since go-openapi decodes each once more for every object around it.
	maxNesting = 12
	// maxCopies bounds the values that aliases and references add by repeating others.
	maxCopies = 1_000_000
)

// gatewayFields are those that the gateway takes from the model. They are kept past maxCopies.
var gatewayFields = []string{"operationId", "consumes", "name", "in", "type", "required", "allowEmptyValue", "collectionFormat"}

// jsonObject is a JSON object that is being built.
type jsonObject = map[string]any

// normaliser holds the state of writing one document.
type normaliser struct {
	refs     *resolver
	sections map[valueType]*section
	written  map[*tree.Node]bool
	copies   int
	nesting  int
}

// field returns false if n cannot have the type.
func (w *normaliser) field(n *tree.Node, field fieldType) (any, bool) {
	switch {
	case field.container == mapOf:
		return w.members(n, field.value)
	case field.container == listOf, field.container == singleOrList && n.Is(tree.List):
		return w.list(n.Elements(), field.value), true
	case field.container == singleOrBoolean && n.IsScalar():
		return n.Truth()
	}
	return w.value(n, field.value)
}

// list never returns nil, since an operation's empty list overrides the root's.
func (w *normaliser) list(items []*tree.Node, kind valueType) []any {
	list := make([]any, 0, len(items))
	for _, item := range items {
		if kind != mediaTypeValue && !w.admit(item) {
			continue
		}
		if value, ok := w.value(item, kind); ok {
			list = append(list, value)
		}
	}
	return list
}

// members writes a map whose keys are the user's own.
func (w *normaliser) members(n *tree.Node, kind valueType) (jsonObject, bool) {
	if kind != anyValue {
		n = w.follow(n, "")
	}
	members := jsonObject{}
	for _, e := range n.Pairs() {
		if !w.admit(e.Value) {
			continue
		}
		if value, ok := w.value(e.Value, kind); ok {
			members[e.Key] = value
		}
	}
	return members, n.Is(tree.Map)
}

func (w *normaliser) value(n *tree.Node, kind valueType) (any, bool) {
	switch kind {
	case anyValue:
		return w.untyped(n), true
	case stringValue:
		return n.Str(), n.IsScalar()
	case nameValue:
		return n.Str(), n.IsScalar() && !n.Is(tree.Bool)
	case mediaTypeValue:
		return n.Str(), true
	case booleanValue:
		return n.Truth()
	case numberValue:
		return n.JSONNumber()
	case integerValue:
		integer, err := strconv.ParseInt(n.Plain(), 10, 64)
		return integer, err == nil
	case schemaObject, responseObject:
		return w.referable(n, kind), n.Is(tree.Map)
	case parameterObject:
		n = w.follow(n, "parameters")
	default:
		n = w.follow(n, "")
	}
	if !n.Is(tree.Map) || w.nesting > maxNesting {
		return nil, false
	}
	return w.object(n, kind), true
}

// untyped writes an example, a default or an extension as it stands.
func (w *normaliser) untyped(n *tree.Node) any {
	switch {
	case n.Is(tree.List):
		return w.list(n.Items, anyValue)
	case n.Is(tree.Map):
		members, _ := w.members(n, anyValue)
		return members
	}
	return n.Value()
}

// object writes those of n's fields that an object of the kind has.
func (w *normaliser) object(n *tree.Node, kind valueType) jsonObject {
	w.nesting++
	object := jsonObject{}
	for _, e := range n.Pairs() {
		field, known := typeOfField(kind, e.Key)
		if !known {
			continue
		}
		if !w.admit(e.Value) && !slices.Contains(gatewayFields, e.Key) {
			continue
		}
		if value, ok := w.field(e.Value, field); ok {
			object[e.Key] = value
		}
	}
	w.nesting--
	return object
}

// admit says whether n may be written: always once, and again until maxCopies is reached.
func (w *normaliser) admit(n *tree.Node) bool {
	if !w.written[n] {
		w.written[n] = true
		return true
	}
	if w.copies > maxCopies {
		return false
	}
	// Long text counts for more.
	const bytesPerValue = 16
	w.copies += 1 + len(n.Str())/bytesPerValue
	for _, e := range n.Pairs() {
		w.copies += 1 + len(e.Key)/bytesPerValue
	}
	return true
}

// follow returns what n stands for, or nil if its $ref is broken.
func (w *normaliser) follow(n *tree.Node, section string) *tree.Node {
	return w.refs.expand(n, section, &problem.List{})
}
