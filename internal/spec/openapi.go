package spec

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec/route"
)

// openAPI3 reads what is particular to OpenAPI 3.0 and 3.1, through kin-openapi.
type openAPI3 struct{ *reader }

var openAPIPlaces = []string{"path", "query", "header", "cookie"}

// basePath is the path of the first server. Its host is never an upstream.
func (r openAPI3) basePath(item *tree.Node) string {
	servers := item.Get("servers").Elements()
	if len(servers) == 0 {
		servers = r.root.Get("servers").Elements()
	}
	var first string
	for i, server := range servers {
		path, ok := serverPath(server)
		switch {
		case i == 0 && !ok:
			r.problems.Errorf(server.Pos, "the server's url has no usable path; write one such as /v1, and give each {variable} a default")
		case i == 0:
			first = path
		case ok && path != first:
			r.problems.Warnf(server.Pos, "only the first server's path, %s, is served, not %s; put the gateway's server first", cmp.Or(first, "/"), cmp.Or(path, "/"))
		}
	}
	return first
}

var version = regexp.MustCompile(`^v?\d+\.\d+$`)

func serverPath(server *tree.Node) (string, bool) {
	address := cmp.Or(server.Get("url").Str(), server.Str())
	for _, e := range server.Get("variables").Pairs() {
		if value := e.Value.Get("default"); value.IsScalar() && len(address)+len(value.Text) < 4096 {
			address = strings.Replace(address, "{"+e.Key+"}", value.Text, 4)
		}
	}
	if _, rest, absolute := strings.Cut(address, "//"); absolute { // the host may hold variables with no default
		_, path, _ := strings.Cut(rest, "/")
		address = "/" + path
	} else if host, path, _ := strings.Cut(address, "/"); strings.ContainsAny(strings.Trim(host, "."), ".:") && !version.MatchString(host) {
		address = "/" + path // a host with no scheme
	}
	parsed, err := url.Parse(address)
	if err != nil || strings.ContainsAny(address, "{}") {
		return "", false
	}
	template, err := route.Parse(strings.TrimPrefix(parsed.EscapedPath(), "."))
	if err != nil {
		return "", false
	}
	return strings.TrimSuffix(template.String(), "/"), true
}

func (r openAPI3) describe(operations []pending) {
	parameters, bodies := newCatalogue(), newCatalogue()
	lists, bodyOf := make([][]*tree.Node, len(operations)), make([]*tree.Node, len(operations))
	for i, op := range operations {
		lists[i] = r.parameters(op, openAPIPlaces)
		for _, n := range lists[i] {
			parameters.add(n, func(n *tree.Node) map[string]any {
				object := fields(n, []string{"name", "style"}, []string{"required", "allowEmptyValue", "explode"})
				object["in"] = location(n.Get("in").Str(), openAPIPlaces)
				return object
			})
		}
		r.requestProblems(op, func(problems *problem.List) {
			if bodyOf[i] = r.follow(op.node.Get("requestBody"), "", problems); bodyOf[i].Is(tree.Map) {
				bodies.add(bodyOf[i], func(n *tree.Node) map[string]any { return fields(n, nil, []string{"required"}) })
			}
		})
		if servers := op.node.Get("servers"); !servers.IsEmpty() {
			r.problems.Warnf(servers.Pos, "an operation's servers are ignored; move them to its path")
		}
	}
	data, _ := json.Marshal(map[string]any{"openapi": "3.0.3", "components": map[string]any{ // it holds only maps, texts and flags
		"parameters": parameters.objects, "requestBodies": bodies.objects,
		"securitySchemes": r.readSchemes(r.root.Get("components").Get("securitySchemes")),
	}})
	var document openapi3.T
	if err := document.UnmarshalJSON(data); err != nil {
		r.problems.Errorf(r.root.Pos, "the parameters and security schemes cannot be read: %v; check them against OpenAPI 3", err)
		return
	}
	for name, s := range document.Components.SecuritySchemes {
		r.spec.Schemes[name] = newScheme(s.Value.Type, s.Value.In, s.Value.Name, s.Value.Scheme)
	}
	for i, op := range operations {
		for _, n := range lists[i] {
			r.addParameter(op, n, document.Components.Parameters[parameters.ids[n]].Value)
		}
		if id, ok := bodies.ids[bodyOf[i]]; ok {
			op.Body = r.body(op, bodyOf[i].Get("content"))
			op.Body.Required = document.Components.RequestBodies[id].Value.Required
		}
	}
}

// body leaves out the schemas of bodies that are not checked, such as XML. Where
// media types differ only in their parameters, any of their schemas will do.
func (r openAPI3) body(op pending, content *tree.Node) *Body {
	const form = "application/x-www-form-urlencoded"
	body, schemas := &Body{Media: map[string]*Schema{}, Separators: map[string]string{}}, map[string]*tree.Node{}
	for _, e := range content.Pairs() {
		kind, schema := mediaType(e.Key), e.Value.Get("schema")
		if earlier, repeated := schemas[kind]; repeated {
			either := &tree.Node{Kind: tree.List, Pos: e.Pos, Items: []*tree.Node{cmp.Or(earlier, tree.NewMap(e.Pos)), cmp.Or(schema, tree.NewMap(e.Pos))}}
			schema = tree.NewMap(e.Pos)
			schema.Set(tree.Entry{Key: "anyOf", Pos: e.Pos, Value: either})
		}
		schemas[kind] = schema
		for _, field := range e.Value.Get("encoding").Pairs() {
			style := cmp.Or(field.Value.Get("style").Str(), "form")
			if explode, given := field.Value.Get("explode").Truth(); kind == form && !explode && (given || style != "form") {
				body.Separators[field.Key] = separatorOf(style)
			}
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(schemas)) {
		if body.Media[kind] = nil; IsJSON(kind) || strings.HasSuffix(kind, "/*") {
			body.Media[kind] = r.schema(op, schemas[kind], forJSON)
		} else if kind == form {
			body.Media[kind] = r.schema(op, schemas[kind], forText)
		}
	}
	return body
}

func separatorOf(style string) string {
	return cmp.Or(map[string]string{"spaceDelimited": " ", "pipeDelimited": "|"}[style], ",")
}

func (r openAPI3) addParameter(op pending, n *tree.Node, p *openapi3.Parameter) {
	// OpenAPI 3 says that these three are described elsewhere, and ignored here.
	if p.In == "header" && slices.Contains([]string{"accept", "content-type", "authorization"}, strings.ToLower(p.Name)) {
		return
	}
	param, schema := &Param{Name: p.Name, In: p.In, Required: p.Required, AllowEmpty: p.AllowEmptyValue}, n.Get("schema")
	if method, err := p.SerializationMethod(); err == nil {
		param.Style = method.Style
		if method.Explode && method.Style == "label" {
			param.Separator = "."
		} else if !method.Explode || p.In == "path" || p.In == "header" {
			param.Separator = separatorOf(method.Style)
		}
	}
	for _, e := range n.Get("content").Pairs() {
		if IsJSON(mediaType(e.Key)) {
			param.Style, schema = "json", e.Value.Get("schema")
		}
	}
	if target, err := r.refs.follow(schema, "definitions"); err == nil {
		param.Default = target.Get("default").Str()
	}
	param.Schema = r.schema(op, schema, forText)
	op.Params = append(op.Params, param)
}
