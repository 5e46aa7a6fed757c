package spec

import (
	"encoding/json"
	"strings"

	"github.com/go-openapi/loads"
	swagger "github.com/go-openapi/spec"

	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec/route"
)

// swagger2 reads what is particular to Swagger 2.0. Operations, parameters and
// security definitions come from go-openapi's model; lines and schemas, from the tree.
type swagger2 struct{ *reader }

var swaggerLocations = []string{"path", "query", "header", "formData", "body"}

// collectionSeparators has what divides an array's items, by collectionFormat.
var collectionSeparators = map[string]string{"": ",", "csv": ",", "ssv": " ", "tsv": "\t", "pipes": "|"}

func (r swagger2) basePath(*tree.Node) string {
	n := r.root.Get("basePath")
	base := "/" + strings.TrimSpace(n.Str())
	_, err := route.Parse(base)
	isText := n.IsScalar() || n.IsEmpty()
	if err != nil || !isText || strings.Contains(base, "://") {
		r.problems.Errorf(n.Pos, "basePath is %s; write a plain path such as /v1", n.Describe())
		return ""
	}
	return base
}

func (r swagger2) readRequests(sources []operationSource) {
	operations := make([]*swaggerOperation, len(sources))
	for i, source := range sources {
		operations[i] = &swaggerOperation{operationSource: source, parameters: r.parameters(source, swaggerLocations)}
	}
	definitions := r.securityDefinitions(r.root.Get("securityDefinitions"))
	document := normaliseSwagger(r.root, operations, definitions)
	if err := r.readDocument(document, operations); err != nil {
		r.problems.Errorf(r.root.Pos, "the operations and security definitions cannot be read: %v; check them against Swagger 2.0", err)
	}
}

func (r swagger2) readDocument(document jsonObject, operations []*swaggerOperation) error {
	model, err := loadSwagger(document)
	if err != nil {
		return err
	}
	for name, definition := range model.SecurityDefinitions {
		r.spec.Schemes[name] = newScheme(definition.Type, definition.In, definition.Name, "")
	}
	for _, op := range operations {
		operation, err := operationIn(model.Paths.Paths[op.pathKey], op.field)
		if err != nil {
			return err
		}
		if operation.Consumes == nil {
			operation.Consumes = model.Consumes
		}
		r.readOperationModel(op, operation)
	}
	return nil
}

// loadSwagger uses loads.Embedded, since loads.Analyzed also indexes the document
// and clones it through gob. The first argument is an original to keep, and none is needed.
func loadSwagger(document jsonObject) (*swagger.Swagger, error) {
	data, err := json.Marshal(document)
	if err != nil {
		return nil, err
	}
	loaded, err := loads.Embedded(json.RawMessage("{}"), data)
	if err != nil {
		return nil, err
	}
	return loaded.Spec(), nil
}

// operationIn returns the operation in a path item's field: a method or an extension.
func operationIn(item swagger.PathItem, field string) (*swagger.Operation, error) {
	switch field {
	case "get":
		return item.Get, nil
	case "head":
		return item.Head, nil
	case "post":
		return item.Post, nil
	case "put":
		return item.Put, nil
	case "patch":
		return item.Patch, nil
	case "delete":
		return item.Delete, nil
	case "options":
		return item.Options, nil
	}
	data, err := json.Marshal(item.Extensions[field])
	if err != nil {
		return nil, err
	}
	operation := &swagger.Operation{}
	return operation, json.Unmarshal(data, operation)
}

func (r swagger2) readOperationModel(op *swaggerOperation, operation *swagger.Operation) {
	op.ID = operation.ID
	for i, parameter := range operation.Parameters {
		n := op.parameters[i]
		if parameter.In != "body" {
			op.Params = append(op.Params, r.readParameter(op.operationSource, parameter, n))
			continue
		}
		schema := r.requestSchema(op.operationSource, n.Get("schema"), jsonTypeDepth)
		op.Params = append(op.Params, &Param{Name: parameter.Name, In: parameter.In})
		op.Body = &Body{Required: parameter.Required, Media: mediaSchemas(operation.Consumes, schema)}
	}
}

func (r swagger2) readParameter(op operationSource, parameter swagger.Parameter, n *tree.Node) *Param {
	// A parameter holds its own schema's keywords, though some files nest them as OpenAPI 3 does.
	schema := n
	if parameter.Type == "" && n.Get("schema") != nil {
		schema = n.Get("schema")
	}
	return &Param{
		Name:       parameter.Name,
		In:         parameter.In,
		Required:   parameter.Required,
		AllowEmpty: parameter.AllowEmptyValue,
		Default:    schema.Get("default").Str(),
		Separator:  collectionSeparators[parameter.CollectionFormat],
		Schema:     r.requestSchema(op, schema, textTypeDepth),
	}
}

// mediaSchemas gives every media type that an operation consumes the body's one schema.
func mediaSchemas(consumes []string, schema *Schema) map[string]*Schema {
	if len(consumes) == 0 {
		return map[string]*Schema{"*/*": schema}
	}
	media := map[string]*Schema{}
	for _, kind := range consumes {
		media[mediaType(kind)] = schema
	}
	return media
}
