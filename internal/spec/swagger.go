package spec

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/go-openapi/loads"
	swagger "github.com/go-openapi/spec"

	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec/route"
)

// swagger2 reads what is particular to Swagger 2.0, through go-openapi.
type swagger2 struct{ *reader }

var swaggerPlaces = []string{"path", "query", "header", "formData", "body"}

func (r swagger2) basePath(*tree.Node) string {
	n := r.root.Get("basePath")
	base := "/" + strings.TrimSpace(n.Str())
	if _, err := route.Parse(base); err != nil || !n.IsScalar() && !n.IsEmpty() || strings.Contains(base, "://") {
		r.problems.Errorf(n.Pos, "basePath is %s; write a plain path such as /v1", n.Describe())
		return ""
	}
	return base
}

func (r swagger2) describe(operations []pending) {
	parameters, lists := newCatalogue(), make([][]*tree.Node, len(operations))
	for i, op := range operations {
		lists[i] = r.parameters(op, swaggerPlaces)
		for _, n := range lists[i] {
			parameters.add(n, func(n *tree.Node) map[string]any {
				return fields(n, []string{"name", "in", "type", "collectionFormat"}, []string{"required", "allowEmptyValue"})
			})
		}
	}
	data, _ := json.Marshal(map[string]any{ // it holds only maps, texts and flags
		"swagger": "2.0", "parameters": parameters.objects, "securityDefinitions": r.readSchemes(r.root.Get("securityDefinitions")),
	})
	document, err := loads.Analyzed(data, "2.0")
	if err != nil {
		r.problems.Errorf(r.root.Pos, "the parameters and security definitions cannot be read: %v; check them against Swagger 2.0", err)
		return
	}
	for name, s := range document.Spec().SecurityDefinitions {
		r.spec.Schemes[name] = newScheme(s.Type, s.In, s.Name, "")
	}
	for i, op := range operations {
		for _, n := range lists[i] {
			r.addParameter(op, n, document.Spec().Parameters[parameters.ids[n]])
		}
	}
}

var separators = map[string]string{"": ",", "csv": ",", "ssv": " ", "tsv": "\t", "pipes": "|"}

func (r swagger2) addParameter(op pending, n *tree.Node, p swagger.Parameter) {
	in := location(p.In, swaggerPlaces)
	if in != "body" {
		// A parameter holds its own schema's keywords, though some files nest them as OpenAPI 3 does.
		schema := n
		if p.Type == "" && n.Get("schema") != nil {
			schema = n.Get("schema")
		}
		op.Params = append(op.Params, &Param{
			Name: p.Name, In: in, Required: p.Required, AllowEmpty: p.AllowEmptyValue, Default: schema.Get("default").Str(),
			Separator: separators[p.CollectionFormat], Schema: r.schema(op, schema, forText),
		})
		return
	}
	op.Params = append(op.Params, &Param{Name: p.Name, In: in})
	op.Body = &Body{Required: p.Required, Media: map[string]*Schema{}}
	schema := r.schema(op, n.Get("schema"), forJSON)
	for _, kind := range cmp.Or(op.node.Get("consumes"), r.root.Get("consumes")).Elements() {
		op.Body.Media[mediaType(kind.Str())] = schema
	}
	if len(op.Body.Media) == 0 {
		op.Body.Media["*/*"] = schema
	}
}
