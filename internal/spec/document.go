package spec

import (
	swagger "github.com/go-openapi/spec"

	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// swaggerOperation is an operation on its way from the tree to the model.
type swaggerOperation struct {
	operationSource
	parameters []*tree.Node // in the order of the model's list
	normalised jsonObject
	model      *swagger.Operation
}

// normaliseSwagger normalises each operation, and returns the rest of the document.
func (r swagger2) normaliseSwagger(operations []*swaggerOperation, securityDefinitions []tree.Entry) jsonObject {
	// A resolver of its own keeps these files from using up the limits before the requests' schemas are read.
	w := &normaliser{refs: r.refs.fork(), written: map[*tree.Node]bool{}}
	w.sections = map[valueType]*section{
		schemaObject:   newSection("definitions", w.follow(r.root.Get("definitions"), "")),
		responseObject: newSection("responses", w.follow(r.root.Get("responses"), "")),
	}
	document := w.object(r.root, rootObject)
	document["swagger"] = "2.0"
	for _, op := range operations {
		op.normalised = w.operation(op)
	}
	schemes := jsonObject{}
	for _, e := range securityDefinitions {
		schemes[e.Key] = w.object(e.Value, securitySchemeObject)
	}
	document["securityDefinitions"] = schemes
	if len(r.rootSecurity) > 0 {
		document["security"] = normaliseSecurity(r.rootSecurity)
	}
	document["responses"] = w.section(responseObject)
	document["definitions"] = w.section(schemaObject) // last, since everything else may add to it
	return document
}

// operation gives an operation all its parameters, its path's included, with references resolved.
func (w *normaliser) operation(op *swaggerOperation) jsonObject {
	parameters := make([]jsonObject, len(op.parameters))
	for i, n := range op.parameters {
		parameters[i] = w.object(n, parameterObject)
		parameters[i]["in"] = parameterLocation(n, swaggerLocations)
	}
	operation := w.object(op.node, operationObject)
	operation["parameters"] = parameters
	if !op.node.Get("security").Is(tree.Null) {
		operation["security"] = normaliseSecurity(op.Security)
	}
	return operation
}

// normaliseSecurity writes what the gateway enforces. That is read from the tree,
// since the model's maps have neither the order nor the lines of the requirements.
func normaliseSecurity(alternatives [][]Requirement) []jsonObject {
	list := make([]jsonObject, len(alternatives))
	for i, requirements := range alternatives {
		list[i] = jsonObject{}
		for _, requirement := range requirements {
			list[i][requirement.Name] = append([]string{}, requirement.Scopes...) // never null
		}
	}
	return list
}
