package e2e

import (
	"fmt"
	"strings"
	"testing"
)

func (g *rig) validates(cases map[string]string) {
	g.Helper()
	for request, want := range cases {
		parts := strings.Split(request, "|")
		got := g.send(parts[0], parts[1:]...)
		if status, field, _ := strings.Cut(want, " "); fmt.Sprint(got.status) != status || !strings.Contains(got.body, field) {
			g.Errorf("%s: got %d %s, want %s", request, got.status, got.body, want)
		}
	}
}

const (
	asJSON = "|Content-Type: application/json|="
	asForm = "|Content-Type: application/x-www-form-urlencoded|="
)

func TestSwaggerValidation(t *testing.T) {
	onBothLanes(t, func(t lane) {
		t.start(setup{spec: `
consumes: [application/json]
paths:
  /pets/{id}:
    parameters: [{name: id, in: path, type: integer, format: int32, minimum: 0, exclusiveMinimum: true}]
    get:
      parameters:
        - {name: tags, in: query, type: array, collectionFormat: ssv, maxItems: 2, items: {type: string, enum: [a, 1]}}
        - {name: on, in: query, type: boolean}
        - {name: X-Day, in: header, type: string, format: date}
    put: {parameters: [{name: pet, in: body, required: true, schema: {$ref: Pet}}]}
    post: {parameters: [{name: age, in: formData, required: true, type: number}]}
    delete: {x-a127-validate: false}
definitions:
  Pet:
    required: [id, name]
    additionalProperties: false
    properties: {id: {readOnly: true}, name: {type: string, minLength: 1}, age: {type: integer, x-nullable: true}, kids: {type: array, items: {$ref: Pet}}}
`}).validates(map[string]string{
			"/pets/01?tags=a+1&on=true|X-Day: 2027-01-31": "200", "DELETE /pets/x": "200",
			"/pets/0": "400 parameter id", "/pets/1.5": "400 parameter id", "/pets/2147483648": "400 parameter id",
			"/pets/1?tags=b": "400 tags.0", "/pets/1?tags=a+a+a": "400 tags", "/pets/1?on=true&on=x;y": "400 parameter on", "/pets/1|X-Day: 2027-02-31": "400 X-Day",
			"PUT /pets/1" + asJSON + `{"name": "a", "age": null}`:            "200",
			"PUT /pets/1" + asJSON + `{"name": "a", "kids": [{"name": ""}]}`: "400 body.kids.0.name",
			"PUT /pets/1" + asJSON + `{"name": "a", "colour": 1}`:            "400 colour",
			"PUT /pets/1" + asJSON + `{"name": "a", "age": 1e999999999}`:     "400 too long",
			"PUT /pets/1" + asJSON + `{"name": "a"} {}`:                      "400 not valid JSON",
			"PUT /pets/1|={}": "400 name", "PUT /pets/1": "400 body is required", "PUT /pets/1|Content-Type: text/plain|={}": "415",
			"POST /pets/1" + asForm + "age=1.5": "200", "POST /pets/1" + asForm + "age=NaN": "400 age", "POST /pets/1": "400 age is required",
		})
	})
}

func TestSchemasThatReferToEachOther(t *testing.T) {
	t.Parallel()
	path := func(name string) string {
		return fmt.Sprintf("  /%s: {post: {requestBody: {content: {'*/*': {schema: {$ref: %[1]s}}}}}}\n", name)
	}
	nested := func(depth int) string {
		return "POST /Expression" + asJSON + strings.Repeat(`{"op":"or","arg":`, depth) + `"x"` + strings.Repeat("}", depth)
	}
	for _, order := range [][2]string{{"Pet", "Cat"}, {"Cat", "Pet"}} {
		start(t, true, setup{spec: "openapi: 3.0.3\npaths:\n" + path(order[0]) + path(order[1]) + path("Tagged") + path("Expression") + `
components:
  schemas:
    Pet: {required: [name], properties: {id: {readOnly: true}}, oneOf: [{$ref: Cat}, {$ref: Dog}]}
    Cat: {allOf: [{$ref: Pet}, {required: [meow, id]}]}
    Dog: {allOf: [{$ref: Pet}, {required: [bark]}]}
    Tagged: {oneOf: [{$ref: A}, {$ref: B}], discriminator: {propertyName: kind, mapping: {b: B}}}
    A: {type: object}
    B: {properties: {n: {type: integer}}}
    Expression:
      oneOf:
        - {type: string}
        - {type: object, properties: {op: {enum: [and]}, arg: {$ref: Expression}}}
        - {type: object, properties: {op: {enum: [or]}, arg: {$ref: Expression}}}
`}).validates(map[string]string{
			"POST /Pet" + asJSON + `{"name": 1, "bark": 1}`: "200", "POST /Pet" + asJSON + `{"name": 1}`: "400",
			"POST /Cat" + asJSON + `{"name": 1, "meow": 1}`: "200", "POST /Cat|Content-Type: text/plain|=" + `{"meow": 1}`: "400 name",
			"POST /Tagged" + asJSON + `{"kind": "A"}`: "200", "POST /Tagged" + asJSON + `{"kind": "b", "n": "x"}`: "400", "POST /Tagged" + asJSON + `{"kind": "C"}`: "400 kind",
			nested(6): "200", nested(40): "400 too deeply",
		})
	}
}

func TestOpenAPIValidation(t *testing.T) {
	onBothLanes(t, func(t lane) {
		t.start(setup{spec: `openapi: 3.1.0
servers: [{url: "https://example.com/v1"}]
paths:
  /pets:
    get:
      parameters:
        - {name: ids, in: query, schema: {type: array, items: {$ref: "#/components/schemas/Id"}}}
        - {name: csv, in: query, explode: false, schema: {type: array, items: {type: integer}}}
        - {name: f, in: query, style: deepObject, schema: {type: object, properties: {n: {type: integer}}}}
        - {name: j, in: query, content: {application/json: {schema: {required: [a]}}}}
        - {$ref: "#/components/parameters/Session"}
    post:
      requestBody:
        content:
          application/json: {schema: {$ref: "#/components/schemas/Pet"}}
          application/x-www-form-urlencoded: {schema: {properties: {n: {type: integer}}}}
          image/*: {}
components:
  parameters: {Session: {name: s, in: cookie, schema: {maxLength: 2}}}
  schemas:
    Id: {type: integer, exclusiveMinimum: 0}
    Pet: {oneOf: [{$ref: "#/components/schemas/Cat"}]}
    Cat: {allOf: [{$ref: "#/components/schemas/Pet"}, {properties: {id: {$ref: "#/components/schemas/Id", maximum: 9}, nick: {type: [string, "null"]}}}]}
`}).validates(map[string]string{
			`/v1/pets?ids=1&ids=2&csv=1,2&f[n]=1&j={"a":1}|Cookie: s=ab`: "200", "POST /v1/pets": "200", "POST /v1/pets|Content-Type: image/png|=x": "200",
			"/v1/pets?ids=1&ids=0": "400 ids.1", "/v1/pets?csv=1,x": "400 csv.1", "/v1/pets?f[n]=x": "400 f.n", "/v1/pets?j={}": "400 parameter j", "/v1/pets|Cookie: s=abc": "400 cookie",
			"POST /v1/pets" + asJSON + `{"id": 9, "nick": null}`: "200", "POST /v1/pets" + asJSON + `{"id": 10}`: "400 body.id",
			"POST /v1/pets" + asForm + "n=1": "200", "POST /v1/pets" + asForm + "n=x": "400 body.n",
		})
	})
}
