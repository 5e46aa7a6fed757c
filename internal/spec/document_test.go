package spec

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	swagger "github.com/go-openapi/spec"

	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func asJSON(t *testing.T, value any) string {
	t.Helper()
	data, err := json.Marshal(value)
	Must(t, err)
	return string(data)
}

func TestSwaggerHoldsTheWholeDocument(t *testing.T) {
	model := mustRead(t, `swagger: 2.0
info: {title: Pets, version: 1.0, license: {name: MIT}}
tags: [{name: pets}, junk]
securityDefinitions: {key: {type: apiKey, in: header, name: X-Key}}
security: [key]
responses: {Missing: {description: none}}
definitions:
  Pet:
    required: name
    properties: {name: {type: string, maxLength: "9", minLength: few, required: true, x-label: Name}}
paths:
  /pets:
    get:
      security: []
      parameters: [{name: n, in: query, type: integer, maximum: 5}]
      responses:
        200:
          description: ok
          schema: {$ref: Pet}
          headers: {X-Total: {type: integer}}
          examples: {application/json: {name: Rex}}
        default: {$ref: "#/responses/Missing"}
`).Swagger.Spec()
	get := model.Paths.Paths["/pets"].Get
	ok := get.Responses.StatusCodeResponses[200]
	pet := model.Definitions["Pet"]
	for _, c := range []struct {
		got  any
		want string
	}{
		{model.Info, `{"title":"Pets","license":{"name":"MIT"},"version":"1.0"}`},
		{model.Tags, `[{"name":"pets"}]`},
		{model.Security, `[{"key":[]}]`},
		{model.Responses, `{"Missing":{"description":"none"}}`},
		{pet.Required, `["name"]`},
		{pet.Properties["name"], `{"type":"string","maxLength":9,"x-label":"Name"}`},
		{get.Security, `[]`},
		{get.Parameters[0].Maximum, `5`},
		{ok.Schema, `{"$ref":"#/definitions/Pet"}`},
		{ok.Headers, `{"X-Total":{"type":"integer"}}`},
		{ok.Examples, `{"application/json":{"name":"Rex"}}`},
		{get.Responses.Default, `{"$ref":"#/responses/Missing"}`},
	} {
		Equal(t, "part of the model", asJSON(t, c.got), c.want)
	}
}

func TestOpenAPI3HasNoSwaggerDocument(t *testing.T) {
	Equal(t, "document", mustRead(t, "openapi: 3.1.0\npaths: {}\n").Swagger, nil)
}

func TestSwaggerIsSelfContained(t *testing.T) {
	s, problems := readText(t, Header+`definitions:
  Node: {type: string}
  Loop: {$ref: "#/definitions/Loop"}
  Absent: {$ref: absent.yaml}
  a/b 100%: {type: integer}
  Escaped: {$ref: "#/definitions/a~1b%20100%25"}
paths:
  /a: {get: {responses: {200: {$ref: "other.yaml#/Found"}}}}
`, "other.yaml", `Found: {description: ok, schema: {$ref: "#/Node"}}
Node: {properties: {next: {$ref: "#/Node"}}}
`)
	Equal(t, "errors", problems.Error(), "")
	Equal(t, "warnings, for absent.yaml", len(problems.Warnings), 1)
	model := s.Swagger.Spec()
	Equal(t, "response", asJSON(t, model.Responses), `{"Found":{"description":"ok","schema":{"$ref":"#/definitions/Node-5"}}}`)
	Equal(t, "cycle", asJSON(t, model.Definitions["Node-5"]), `{"properties":{"next":{"$ref":"#/definitions/Node-5"}}}`)
	Equal(t, "loop", asJSON(t, model.Definitions["Loop"]), `{}`)
	Equal(t, "absent", asJSON(t, model.Definitions["Absent"]), `{}`)
	Must(t, swagger.ExpandSpec(model, &swagger.ExpandOptions{
		PathLoader: func(path string) (json.RawMessage, error) { return nil, fmt.Errorf("go-openapi asked for %s", path) },
	}))
	Equal(t, "escaped", asJSON(t, model.Definitions["Escaped"]), `{"type":"integer"}`)
}

func TestAliasedSchemasBecomeReferences(t *testing.T) {
	text := Header + "paths: {}\ndefinitions:\n  d0: &d0 {type: string}\n"
	for i := 1; i <= 14; i++ {
		text += fmt.Sprintf("  d%d: &d%[1]d {allOf: [*d%d, *d%[2]d]}\n", i, i-1)
	}
	got := asJSON(t, mustRead(t, text).Swagger.Spec().Definitions["d14"])
	Equal(t, "d14", got, `{"allOf":[{"$ref":"#/definitions/d13"},{"$ref":"#/definitions/d13"}]}`)
}

func TestParametersOutlastTheLimitOnCopies(t *testing.T) {
	text := Header + "parameters: {q: {name: q, in: query, required: true, description: " + strings.Repeat("a", maxCopies) + "}}\npaths:\n"
	for i := range 20 {
		text += fmt.Sprintf("  /p%d: {get: {parameters: [{$ref: q}]}}\n", i)
	}
	last := mustRead(t, text).Swagger.Spec().Paths.Paths["/p19"].Get
	Equal(t, "parameters", asJSON(t, last.Parameters), `[{"name":"q","in":"query","required":true}]`)
}

func TestEveryFieldTakesJunk(t *testing.T) {
	var keys []string
	for _, tables := range objectFields {
		for _, fields := range tables {
			keys = slices.AppendSeq(keys, maps.Keys(fields))
		}
	}
	keys = append(keys, "$ref", "200", "x-a", "X-A")
	slices.Sort(keys)
	keys = slices.Compact(keys)
	everyField := func(value string) string { return "{" + strings.Join(keys, ": "+value+", ") + ": " + value + "}" }
	for _, junk := range []string{"null", "-1.5", "1e99", ".inf", "true", `"%"`, `"#"`, "[null, [1]]", "{a: null}", "{$ref: '#'}"} {
		outer := strings.Replace(everyField("*inner"), "$ref", "ref", 1)
		s := mustRead(t, Header+"inner: &inner "+everyField(junk)+"\nouter: &outer "+outer+`
tags: [*inner, *outer]
definitions: {a: *inner, b: *outer}
parameters: {a: *inner, b: *outer}
responses: {a: *inner, b: *outer, c: {headers: {a: *inner, b: *outer}}}
paths: {/a: {get: {responses: *inner}, put: {responses: *outer}}}
`)
		Equal(t, junk, len(s.Swagger.Spec().Definitions) >= 2, true)
	}
}
