package compile

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec/spectest"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

// checkProblemsAreLocated fails unless every problem says where it is.
func checkProblemsAreLocated(t *testing.T, r *Result) {
	Summarise(r.Plan)
	for _, p := range slices.Concat(r.Problems.Errors, r.Problems.Warnings) {
		if p.File == "" || p.Line < 1 || strings.ContainsAny(p.Message, "\n\x1b") {
			t.Errorf("%#v", p)
		}
	}
}

func FuzzSpec(f *testing.F) {
	f.Add(spectest.Spec)
	f.Add(`{"openapi": "3.1.0", "paths": {"/{a}": {"get": {"parameters": [{"name": "a", "in": "path", "schema": {"enum": [1]}}]}}}}`)
	f.Fuzz(func(t *testing.T, text string) { checkProblemsAreLocated(t, load(t, text)) })
}

func FuzzPolicyFile(f *testing.F) {
	f.Add(spectest.Policy)
	f.Fuzz(func(t *testing.T, text string) { checkProblemsAreLocated(t, withPolicy(t, text)) })
}

func FuzzKeyFile(f *testing.F) {
	f.Add(keyFile + "    scopes: [a]\n    attributes: {b: 1}\n")
	f.Fuzz(func(t *testing.T, text string) { checkProblemsAreLocated(t, withKeys(t, text)) })
}

const everyFeature = `swagger: "2.0"
openapi: 3.1.0
basePath: /a
servers: [{url: "/{v}", variables: {v: {default: a}}}]
consumes: [application/json]
x-a127-config: {a: 1}
x-a127-cors: {origins: ["*"], headers: [a], maxAge: 1}
x-a127-faults: {style: edge, rules: [{fault: "*", policy: s, status: 500, headers: {a: b}, body: {a: [b]}}]}
x-a127-upstream: {timeout: 1s, headers: {a: "{client.ip}"}, apply: {q: {weight: 1}}}
x-a127-authorizations: {j: {scope: a}}
securityDefinitions: {j: {type: apiKey, in: header, name: a}, o: {}}
components: {securitySchemes: {o: {}, j: {type: http, scheme: bearer}}}
security: [{j: [a]}, {o: []}]
x-a127-services:
  s:
    provider: volos-spikearrest-redis
    options: {rate: {ref: a, default: 1ps}, key: [a, {ref: b}], bufferSize: 1, exempt: {value: {ref: a}, in: [a]}, url: "redis://a"}
  q: {provider: volos-quota-memory, options: [n, {timeUnit: day, interval: 1, startTime: "2020-01-01"}]}
  c: {provider: volos-cache-memory, options: {ttl: 1}}
  j: {provider: sluice-jwt, options: {secret: "0123456789abcdef0123456789abcdef", issuer: a}}
paths:
  /{p}:
    x-swagger-router-handle-subpaths: true
    parameters: [{name: p, in: path, type: array, items: {type: integer}, style: label, schema: {type: array, items: {minimum: 1}}}]
    post: {}
    get:
      x-a127-apply: {s: {allow: 1}, c: {}}
      parameters: [{name: b, in: body, schema: {$ref: D}}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/definitions/D"}}}}
definitions:
  D:
    type: object
    nullable: true
    required: [a]
    allOf: [{not: {enum: [1]}}]
    properties: {a: {$ref: D}, b: {pattern: a, maxLength: 1, multipleOf: 2}}
`

// A fuzzer seldom keeps a file well-formed, so this puts a wrong kind of value
// in each place of a spec that uses everything.
func TestNoValueInTheWrongPlacePanics(t *testing.T) {
	path := Project(t, "swagger.json", "")
	for _, otherDialect := range []string{"swagger", "openapi"} {
		root, err := tree.Parse("", []byte(everyFeature))
		Must(t, err)
		root.Entries = slices.DeleteFunc(root.Entries, func(e tree.Entry) bool { return e.Key == otherDialect })
		reload := func() *Result {
			text, err := json.Marshal(root.Value())
			Must(t, err)
			Write(t, path, string(text))
			return Load(path, &Config{Middleware: true})
		}
		Equal(t, "errors before any change", reload().Problems.Error(), "")
		for _, n := range descendants(root) {
			original := *n
			for _, wrong := range []string{"null", "-1", `""`, "[null, [1]]", "{a: null}", "{$ref: '#'}"} {
				replacement, err := tree.Parse("", []byte(wrong))
				Must(t, err)
				*n = *replacement
				checkProblemsAreLocated(t, reload())
			}
			*n = original
		}
	}
}

func descendants(root *tree.Node) []*tree.Node {
	var all []*tree.Node
	root.Walk(map[*tree.Node]bool{}, func(n *tree.Node) bool {
		all = append(all, n.Items...)
		for _, e := range n.Entries {
			all = append(all, e.Value)
		}
		return true
	})
	return all
}
