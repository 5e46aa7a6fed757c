package spec

import (
	"encoding/json"
	"strings"

	"github.com/go-openapi/loads"
	swagger "github.com/go-openapi/spec"
)

// loadSwagger gives go-openapi a normalised document, and sets each operation's model.
//
// go-openapi decodes an object several times for each object around it, so the operations
// are decoded on their own and then put in their paths. loads.Analyzed would also index
// and clone the document. Embedded's first argument is an original, which it would decode too.
func loadSwagger(document jsonObject, operations []*swaggerOperation) (*loads.Document, error) {
	data, err := json.Marshal(document)
	if err != nil {
		return nil, err
	}
	loaded, err := loads.Embedded(json.RawMessage("{}"), data)
	if err != nil {
		return nil, err
	}
	model := loaded.Spec()
	if model.Paths == nil {
		model.Paths = &swagger.Paths{}
	}
	if model.Paths.Paths == nil {
		model.Paths.Paths = map[string]swagger.PathItem{}
	}
	for _, op := range operations {
		op.model, err = decodeOperation(op.normalised)
		if err != nil {
			return nil, err
		}
		item := model.Paths.Paths[op.pathKey]
		setOperation(&item, op.methodKey, op.model)
		model.Paths.Paths[op.pathKey] = item
	}
	return loaded, nil
}

func decodeOperation(normalised jsonObject) (*swagger.Operation, error) {
	data, err := json.Marshal(normalised)
	if err != nil {
		return nil, err
	}
	operation := &swagger.Operation{}
	return operation, operation.UnmarshalJSON(data)
}

func setOperation(item *swagger.PathItem, methodKey string, operation *swagger.Operation) {
	fields := map[string]**swagger.Operation{
		"get":     &item.Get,
		"head":    &item.Head,
		"post":    &item.Post,
		"put":     &item.Put,
		"patch":   &item.Patch,
		"delete":  &item.Delete,
		"options": &item.Options,
	}
	if field := fields[strings.ToLower(methodKey)]; field != nil && *field == nil {
		*field = operation
		return
	}
	// Swagger 2.0 has no field for trace or any method, nor for GET beside get, so they become extensions.
	item.AddExtension("x-"+strings.TrimPrefix(methodKey, "x-"), operation)
}
