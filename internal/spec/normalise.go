package spec

import (
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// go-openapi refuses a whole document for one value of the wrong type, such as
// an unquoted version: 1.0, and it follows $ref to any file or URL. This file
// writes the user's document as the strict JSON that it needs: references are
// resolved, values have the types that Swagger 2.0 gives them, and what cannot
// have its type is left out.
//
// Extensions, schemas and responses are left out too. Extensions need their order
// and lines. Schemas may use keywords and numbers that go-openapi's model cannot
// hold. Responses are not read at all.

// jsonObject is a JSON object that is being built.
type jsonObject = map[string]any

// fieldTypes lists the plain fields of one kind of Swagger object, by their type.
type fieldTypes struct {
	strings     []string
	booleans    []string
	stringLists []string
}

var (
	rootFields = fieldTypes{
		strings:     []string{"host", "basePath"},
		stringLists: []string{"schemes", "consumes", "produces"},
	}
	infoFields = fieldTypes{
		strings: []string{"title", "description", "termsOfService", "version"},
	}
	operationFields = fieldTypes{
		strings:     []string{"operationId", "summary", "description"},
		booleans:    []string{"deprecated"},
		stringLists: []string{"tags", "schemes", "consumes", "produces"},
	}
	parameterFields = fieldTypes{
		strings:  []string{"name", "type", "format", "collectionFormat"},
		booleans: []string{"required", "allowEmptyValue"},
	}
	securityDefinitionFields = fieldTypes{
		strings: []string{"type", "description", "name", "in", "flow", "authorizationUrl", "tokenUrl"},
	}
)

// normalise copies the listed fields of n, each as its proper type.
func (f fieldTypes) normalise(n *tree.Node) jsonObject {
	object := jsonObject{}
	for _, key := range f.strings {
		if value := n.Get(key); value.IsScalar() {
			object[key] = value.Text
		}
	}
	for _, key := range f.booleans {
		if value, ok := n.Get(key).Truth(); ok {
			object[key] = value
		}
	}
	for _, key := range f.stringLists {
		if value := n.Get(key); value != nil {
			object[key] = stringList(value)
		}
	}
	return object
}

// stringList never returns nil, since an operation's empty list overrides the root's.
func stringList(n *tree.Node) []string {
	list := []string{}
	for _, item := range n.Elements() {
		list = append(list, item.Str())
	}
	return list
}

// swaggerOperation is an operation and its place in the normalised document.
type swaggerOperation struct {
	operationSource
	field      string       // its key in the path item
	parameters []*tree.Node // in the order of the document's list
}

// normaliseSwagger returns the document, and sets the field of each operation.
func normaliseSwagger(root *tree.Node, operations []*swaggerOperation, securityDefinitions []tree.Entry) jsonObject {
	definitions := jsonObject{}
	for _, e := range securityDefinitions {
		definitions[e.Key] = securityDefinitionFields.normalise(e.Value)
	}
	document := rootFields.normalise(root)
	document["swagger"] = "2.0"
	document["info"] = infoFields.normalise(root.Get("info"))
	document["paths"] = normalisePaths(operations)
	document["securityDefinitions"] = definitions
	return document
}

func normalisePaths(operations []*swaggerOperation) map[string]jsonObject {
	paths := map[string]jsonObject{}
	for _, op := range operations {
		item := paths[op.pathKey]
		if item == nil {
			item = jsonObject{}
			paths[op.pathKey] = item
		}
		op.field = strings.ToLower(op.methodKey)
		// Swagger 2.0 has no field for trace, nor for GET beside get, so they become extensions.
		if op.field == "trace" || item[op.field] != nil {
			op.field = "x-" + op.methodKey
		}
		item[op.field] = normaliseOperation(op)
	}
	return paths
}

func normaliseOperation(op *swaggerOperation) jsonObject {
	parameters := make([]jsonObject, len(op.parameters))
	for i, n := range op.parameters {
		parameters[i] = parameterFields.normalise(n)
		parameters[i]["in"] = parameterLocation(n, swaggerLocations)
	}
	operation := operationFields.normalise(op.node)
	operation["parameters"] = parameters
	return operation
}
