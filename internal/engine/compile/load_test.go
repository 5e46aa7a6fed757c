package compile

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func load(t testing.TB, spec string, files ...string) *Result {
	t.Helper()
	return Load(Project(t, append([]string{"swagger.yaml", spec}, files...)...), &Config{Upstream: "http://127.0.0.1:9"})
}

// meaning is all that a spec enforces, or its errors.
func meaning(r *Result) string {
	if len(r.Problems.Errors) > 0 {
		return r.Problems.Error()
	}
	return fmt.Sprint(Summarise(r.Plan))
}

const clean = `swagger: "2.0"
info: {title: t, version: "1"}
basePath: /api
x-a127-services:
  sa:
    provider: volos-spikearrest-memory
    options:
      timeUnit: minute
      allow: 100
      key: {ref: client.ip}
      displayName: Café
paths:
  /pets:
    x-a127-apply:
      sa: {}
    post:
      parameters: [{name: pet, in: body, schema: {$ref: "#/definitions/Pet"}}]
      responses:
        "200": {description: ok}
definitions:
  Pet: {type: object}
`

func edit(pairs ...string) string {
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(clean, pairs[i]) {
			panic(pairs[i])
		}
	}
	return strings.NewReplacer(pairs...).Replace(clean)
}

func encodings(t *testing.T, text string) map[string]string {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	Must(t, err)
	big, err := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(text)
	Must(t, err)
	legacy, err := charmap.Windows1252.NewEncoder().String(text)
	Must(t, err)
	return map[string]string{"BOM": "\ufeff" + text, "CRLF": strings.ReplaceAll(text, "\n", "\r\n"), "UTF-16": wide, "UTF-16BE": big, "Windows-1252": legacy}
}

func TestFormsMeanTheSame(t *testing.T) {
	want := meaning(load(t, clean))
	Equal(t, "the clean file", want, "[{POST /api/pets false [sa] [{sa 1 request every 600 ms per client.ip (Café)} {validation checks the body against the spec}] http://127.0.0.1:9}]")
	node, err := tree.Parse("", []byte(clean))
	Must(t, err)
	asJSON, err := json.MarshalIndent(node.Value(), "", "\t")
	Must(t, err)
	forms := encodings(t, clean)
	for name, text := range map[string]string{
		"JSON":                   strings.Replace(string(asJSON), `"title": "t"`, `"title": "\ud83d\ude00"`, 1),
		"unquoted numbers":       edit(`"2.0"`, "2.0", `"1"`, "1.0", `"200"`, "200"),
		"swagger 2":              edit(`"2.0"`, "2"),
		"a bare $ref":            edit(`"#/definitions/Pet"`, "Pet"),
		"a $ref to a file":       edit(`"#/definitions/Pet"`, `"models/pet.yaml#/Pet"`),
		"empty paths":            edit("paths:\n", "paths:\n  /null:\n  /bare: {}\n"),
		"a trailing slash":       edit("/api", "/api/"),
		"services as a list":     edit("  sa:\n    provider", "  - name: sa\n    provider"),
		"positional options":     edit("    options:\n", "    options:\n    - name\n    -\n"),
		"a null entry":           edit("sa: {}", "sa:"),
		"a list entry":           edit("sa: {}", "sa: []"),
		"openapi2apigee":         edit("sa: {}", "sa: {pipe: request, endPoint: proxy}", "key: {ref: client.ip}", "identifierRef: client.ip"),
		"a stray comma":          edit("100", "100,"),
		"a quoted number":        edit("100", `"100"`),
		"an exponent":            edit("100", "1e2"),
		"a merge key":            edit("      timeUnit: minute\n", "      <<: *base\n", "basePath:", "x-base: &base {timeUnit: minute, allow: 1}\nbasePath:"),
		"keys beside a $ref":     edit("      timeUnit: minute\n", "      $ref: '#/x-base'\n", "basePath:", "x-base: {timeUnit: minute}\nbasePath:"),
		"a nested config anchor": edit("      allow: 100\n", "      <<: *group\n", "basePath:", "x-a127-config: {group: &group {allow: 1}}\nbasePath:"),
		"a callback's security":  edit("basePath:", "securityDefinitions: {k: {}}\nbasePath:", "      responses:", "      callbacks: {c: {u: {post: {security: [{k: []}]}}}}\n      responses:"),
		"a schema's $id":         edit("{type: object}", "{$id: 'https://example.com/pet', allOf: [{$ref: '#/$defs/a'}], $defs: {a: {type: object}}}"),
		"a $ref to an $id":       edit("#/definitions/Pet", "https://example.com/pet", "{type: object}", "{$id: 'https://example.com/pet', type: object}"),
		"a $ref to an $anchor":   edit("#/definitions/Pet", "#pet", "{type: object}", "{$anchor: pet, type: object}"),
		"an example's security":  edit("basePath:", "securityDefinitions: {k: {}}\nbasePath:", "description: ok", "headers: {x-volos-cache: {}}, examples: {a: {b: {security: [{k: []}]}}}"),
		"a stray byte":           edit("title: t", "title: \xe9"),
		"old spellings":          edit("x-a127-services", "x-volos-resources", "x-a127-apply", "x-volos-apply"),
		"mixed spellings":        edit("x-a127-services", "x-volos-resources: {}\na127-services"),
		"letter case":            edit("timeUnit: minute", "TIMEUNIT: Minutes", "volos-spikearrest", "Volos-SpikeArrest", "provider", "Provider"),
		"the environment":        edit("100", "${SLUICE_TEST_UNSET:-100}"),
		"a config file":          edit("100", "*allow", "basePath:", "x-a127-config: {limits.allow: &allow 1}\nbasePath:"),
		"OpenAPI 3": edit(`swagger: "2.0"`, "openapi: 3.0.3", "basePath: /api", "servers: [{url: 'https://{host}/{base}', variables: {base: {default: api}}}]",
			`parameters: [{name: pet, in: body, schema: {$ref: "#/definitions/Pet"}}]`, `requestBody: {content: {application/json: {schema: {type: object}}}}`),
	} {
		forms[name] = text
	}
	for name, text := range forms {
		r := load(t, text, "models/pet.yaml", "Pet: {type: object}", "config/default.yaml", "limits.allow: 100\ngroup: {allow: 100}")
		Equal(t, name, meaning(r)+fmt.Sprint(r.Problems.Warnings), want+"[]")
	}
}

// expect looks for a problem written as "LINE: part of its message".
func expect(t *testing.T, problems []problem.Problem, want string) {
	t.Helper()
	line, part, _ := strings.Cut(want, ": ")
	if !slices.ContainsFunc(problems, func(p problem.Problem) bool { return fmt.Sprint(p.Line) == line && strings.Contains(p.Message, part) }) {
		t.Errorf("want %s\ngot %q", want, problems)
	}
}

const guard = "  k: {provider: sluice-apikey, options: {file: k.yaml}}\n"

func TestErrorsNameTheLineAndTheFix(t *testing.T) {
	const root = "basePath: /api"
	for want, text := range map[string]string{
		`1: write swagger: "2.0"`:                     edit(`"2.0"`, "1.2"),
		"4: did you mean x-a127-services?":            edit("x-a127-services", "x-volos-services"),
		"14: did you mean x-a127-apply?":              edit("x-a127-apply", "x-a127-aply"),
		"19: has no effect here":                      edit("{description: ok}", "{x-a127-apply: {sa: {}}}"),
		"6: use volos-spikearrest-memory":             edit("spikearrest-memory", "spikearest-memory"),
		"6: use sluice-jwt or sluice-apikey, or pass": edit("spikearrest-memory", "oauth-apigee"),
		"7: did you mean options?":                    edit("options:", "option:"),
		"8: use second or minute":                     edit("minute", "hour"),
		"10: or in epoch milliseconds":                edit("spikearrest", "quota", "key: {ref: client.ip}", "startTime: 1798783200"),
		"10: URL is not valid":                        edit("-memory", "-redis", "key: {ref: client.ip}", "url: ''"),
		"15: indent it":                               edit("      sa: {}", "    sa: {}"),
		"19: security has no effect here":             edit(`"200": {description: ok}`, "security: [{k: []}]"),
		"16: sa has no effect here":                   edit("      sa: {}", "      sa: {}\n    sa: {key: b}"),
		"20: k has no effect here":                    edit("      responses:", "      security:\n      k: []\n      responses:", "paths:", guard+"paths:"),
		"20: security has no effect here":             edit("{description: ok}", "{description: ok, security: [{k: []}]}", "paths:", guard+"paths:"),
		"18: security has no effect here":             edit("in: body,", "in: body, security: [{k: []}],", "paths:", guard+"paths:"),
		"14: x-sluice-apply is not a known":           edit("x-a127-apply", "x-sluice-apply"),
		"14: apply is not a known extension; did":     edit("x-a127-apply", "apply"),
		"19: did you mean x-a127-apply?":              edit("{description: ok}", "{x-a127-aply: {sa: {}}}"),
		"10: no client.ip matches it":                 edit("key: {ref: client.ip}", "exempt: {value: {ref: client.ip}, in: [10.0.0/8]}"),
		"3: k authenticates only after sa":            edit("basePath: /api", "x-a127-apply: [k]", "client.ip", "client_id", "paths:", guard+"paths:"),
		"3: did you mean k?":                          edit("basePath: /api", "security: [{K: []}]", "paths:", guard+"paths:"),
		"1: limit of about":                           clean + "x: [" + strings.Repeat("1,", 3_000_000) + "]",
		"9: did you mean allow?":                      edit("allow", "alow"),
		"9: InvalidAllowedRate":                       edit("100", "1000000001"),
		"9: SLUICE_TEST_UNSET is not set":             edit("100", "${SLUICE_TEST_UNSET}"),
		"10: both rate and allow":                     edit("key: {ref: client.ip}", "rate: 5ps"),
		"10: on line 9 and on line 10":                edit("key: {ref: client.ip}", "Allow: 5"),
		"10: did you mean request.header.a?":          edit("client.ip", "request.headers.a"),
		"10: no operation declares the parameter id":  edit("client.ip", "request.param.id"),
		"10: --helper h.f=VARIABLE":                   edit("ref: client.ip", "helper: h, function: f"),
		"10: not a complete value":                    edit("ref: client.ip", "helper: h"),
		"10: InvalidMessageWeight":                    edit("key: {ref: client.ip}", "weight: -1"),
		"10: ErrorLoadingProperties":                  edit("key: {ref: client.ip}", "policy: absent.xml"),
		"10: is not a network":                        edit("key: {ref: client.ip}", "exempt: {value: {ref: client.ip}, in: [10.0.0.0/33]}"),
		"12: on line 5 and on line 12":                edit("paths:", "x-volos-resources: {sa: {}}\npaths:"),
		"13: write /pets":                             edit("  /pets", "  pets"),
		"13: braces do not pair up":                   edit("/pets", "/pets/{id"),
		"14: on line 13 and on line 14":               edit("  /pets:", "  /pets: {get: {}}\n  /pets:"),
		"17: matches the same requests":               edit("  /pets:", "  /Pets/: {post: {}}\n  /pets:"),
		"15: did you mean sa?":                        edit("sa: {}", "sA: {}"),
		"15: move it to the service's options":        edit("sa: {}", "sa: {bufferSize: 1}"),
		"17: leads nowhere":                           edit(`definitions/Pet"`, `definitions/Dog"`),
		"17: nothing is fetched from the network":     edit("#/definitions/Pet", "http://127.0.0.1:9/pet.yaml"),
		"17: outside the project":                     edit("#/definitions/Pet", "../pet.yaml"),
		"21: in a circle":                             edit("{type: object}", "{$ref: Pet}"),
		"3: authenticates nobody":                     edit(root, "security: [{sa: []}]"),
		"3: not an http or https URL":                 edit(root, "x-p: &p {x-a127-upstream: example.com}", "    post:", "    <<: *p\n    post:"),
		"3: put it in quotes":                         edit(root, "x-a127-upstream: {headers: {X: {client.ip}}}"),
		"3: there is no service nobody":               edit(root, "x-a127-faults: {rules: [{policy: nobody}]}"),
		"3: is not an origin":                         edit(root, "x-a127-cors: {origins: [example.com]}"),
		"3: a second YAML document":                   edit("info: {title: t, version: \"1\"}", "---"),
		"3: define &gone":                             edit("/api", "*gone"),
		"3: inside its own anchor":                    edit("/api", "&a [*a]"),
		"3: deeper than the limit":                    edit("/api", strings.Repeat("[", 300)+strings.Repeat("]", 300)),
		"3: aliases expand to more":                   edit("/api", aliasBomb()),
		"1: larger than the limit of 16 MiB":          clean + strings.Repeat("#", 16<<20),
		"1: not a Swagger or OpenAPI document":        "",
	} {
		expect(t, load(t, text).Problems.Errors, want)
	}
}

func aliasBomb() string {
	bomb := "[&a0 [x]"
	for i := range 30 {
		bomb += fmt.Sprintf(", &a%d [*a%d, *a%[2]d]", i+1, i)
	}
	return bomb + "]"
}

func TestWarningsDoNotStopTheLoad(t *testing.T) {
	for want, text := range map[string]string{
		"3: x-volos-test is not a known extension": edit("basePath: /api", "x-volos-test: 1"),
		"3: left to the upstream":                  edit("basePath: /api", "security: [{key: []}]"),
		"18: switches off the root's security":     edit("basePath: /api", "security: [{key: []}]", "      responses:", "      security: {}\n      responses:"),
		"10: enforce security with sluice-jwt":     edit("basePath: /api", "security: [k]", "client.ip", "jwt.claim.sub", "paths:", guard+"paths:"),
		"16: POST /api/pets has no security":       edit("client.ip", "client_id", "paths:", guard+"paths:"),
		"1: its b is dropped":                      edit("basePath: /api", "x-a127-config: {group: {a: 1, b: 2}}"),
		"10: only the month of startTime counts":   edit("spikearrest", "quota", "minute", "month", "key: {ref: client.ip}", "startTime: 2027-01-15"),
		"5: never applied":                         edit("      sa: {}\n", ""),
		"8: use second or minute":                  edit("      sa: {}\n", "", "minute", "hour"),
		"6: protects nothing":                      edit("spikearrest-memory", "analytics-apigee"),
		"7: beside the provider":                   edit("    options:", "    paths: {}\n    options:"),
		"10: unless a helper sets it":              edit("client.ip", "tenant"),
		"10: write {ref: client.ip}":               edit("{ref: client.ip}", "client.ip"),
		"10: no effect without a buffer":           edit("key:", "fairBy:"),
		"19: define it or correct the name":        edit("{description: ok}", "{schema: {$ref: Absent}}"),
		"21: the last counts":                      edit("{type: object}", "{type: string, type: object}"),
		"21: pattern is not checked":               edit("{type: object}", "{pattern: '(?=a)'}"),
		"21: required is not checked":              edit("{type: object}", "{properties: {a: {required: true}}}"),
	} {
		r := load(t, text, "k.yaml", keyFile, "config/default.yaml", "group: {a: 3}")
		expect(t, r.Problems.Warnings, want)
		Equal(t, "errors", r.Problems.Error(), "")
	}
}

func TestAliasesOfSchemasDoNotMultiply(t *testing.T) {
	schemas := "x-0: &a0 {type: string}\n"
	for i := 1; i <= 5; i++ {
		schemas += fmt.Sprintf("x-%d: &a%[1]d {allOf: [%s]}\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 9))
	}
	var problems problem.List
	read := spec.Read(Project(t, "swagger.yaml", schemas+edit(`{$ref: "#/definitions/Pet"}`, "*a5")), "", &problems)
	if text, _ := json.Marshal(read.SchemaDefs); len(text) > 10_000 || len(problems.Errors) > 0 {
		t.Errorf("%d bytes of schemas: %v", len(text), &problems)
	}
}

func TestEveryMistakeIsReportedAtOnce(t *testing.T) {
	path := Project(t, "swagger.yaml", edit("minute", "hour", "allow", "alow", "sa: {}", "sa: {key: {helper: h, function: f}}"))
	r := Load(path, &Config{})
	Equal(t, "errors and flags", fmt.Sprint(len(r.Problems.Errors), r.Flags), "4 [--helper h.f=VARIABLE --upstream URL]")
}

func TestALinkCannotLeadOutOfTheProject(t *testing.T) {
	path := Project(t, "swagger.yaml", edit("#/definitions/Pet", "pet.yaml"))
	if err := os.Symlink(Project(t, "pet.yaml", "type: object"), filepath.Join(filepath.Dir(path), "pet.yaml")); err != nil {
		t.Skip("this system makes no links:", err)
	}
	expect(t, Load(path, &Config{Middleware: true}).Problems.Errors, "17: outside the project")
}

func TestConfigurationLayers(t *testing.T) {
	t.Setenv("A127_ENV", "live")
	spec := edit("basePath:", "x-a127-config: {a: &a 0, b: 0, c: 0, d: 0}\nbasePath:", "100", "*a")
	path := Project(t, "api/swagger/swagger.yaml", spec,
		"config/default.yaml", "{a: 1, b: 1, c: 1}", "config/live.yaml", "{a: 2, b: 2}", "config/.a127_secrets", `{"a": 3}`)
	r := Load(path, &Config{Middleware: true})
	Equal(t, "variables", fmt.Sprint(r.Plan.Config), "map[a:3 b:2 c:1 d:0]")
	Equal(t, "the anchor", Summarise(r.Plan)[0].Enforces[0].Text, "1 request every 20 s per client.ip (Café)")
}

func TestOrderOfSteps(t *testing.T) {
	var services string
	for _, name := range []string{"up", "target", "root", "path", "second", "first", "early"} {
		services += "  " + name + ": {provider: volos-quota-memory}\n"
	}
	r := load(t, Header+"x-a127-services:\n"+services+`  keys: {provider: sluice-apikey, options: {file: keys.yaml}}
x-a127-upstream: {apply: {up: {}}}
x-a127-apply: {root: {}, early: {beforeAuth: true}, first: {}}
paths:
  /a:
    x-a127-apply: {path: {}}
    get:
      security: [{keys: []}]
      parameters: [{name: n, in: query, required: true}]
      x-a127-apply: {target: {endPoint: target}, second: {}, first: {}}
`, "keys.yaml", "keys: []")
	var names []string
	for _, step := range r.Plan.Operations[0].Steps {
		names = append(names, step.Name)
	}
	Equal(t, "steps", strings.Join(names, " "), "early security second first path root validation target up")
}

const policyFile = `<?xml version="1.0" encoding="UTF-8"?>
<!-- a comment -->
<SpikeArrest async="false" continueOnError="true" enabled="true" name="Per App.1">
  <DisplayName>Café</DisplayName>
  <Properties/><FaultRules/>
  <Identifier ref="request.header.ID"/>
  <MessageWeight ref="request.header.weight"/>
  <Rate ref="request.header.rate">30ps</Rate>
  <UseEffectiveCount>true</UseEffectiveCount>
</SpikeArrest>`

func withPolicy(t testing.TB, xml string) *Result {
	return load(t, Header+"x-a127-services: {sa: {provider: volos-spikearrest-memory, options: {policy: p.xml}}}\npaths: {/a: {get: {x-a127-apply: [sa]}}}", "p.xml", xml)
}

func TestPolicyFiles(t *testing.T) {
	const want = "a sliding window at the rate in request.header.rate (30ps if unset) per request.header.id; weighted by request.header.weight; a refused request goes on (Café)"
	forms := encodings(t, policyFile)
	forms["clean"], forms["declared"] = policyFile, strings.NewReplacer("UTF-8", "macintosh", "é", "\x8e").Replace(policyFile)
	for name, xml := range forms {
		if got := meaning(withPolicy(t, xml)); !strings.Contains(got, want) {
			t.Errorf("%s: %s", name, got)
		}
	}
	for want, change := range map[string][2]string{
		"3: has no rate":                 {`<Rate ref="request.header.rate">30ps</Rate>`, ""},
		"8: InvalidAllowedRate":          {"30ps", "30"},
		"9: here and on line 8":          {"<UseEffectiveCount>true</UseEffectiveCount>", "<Rate>1ps</Rate>"},
		"3: is not valid":                {"Per App.1", "a/b"},
		"3: write true or false":         {`enabled="true"`, `enabled="maybe"`},
		"6: did you mean Identifier?":    {"<Identifier", "<Identifer"},
		"5: write them as rules":         {"<FaultRules/>", "<FaultRules><FaultRule/></FaultRules>"},
		"8: ErrorLoadingProperties":      {"</Rate>", "</Rate/>"},
		"3: only a <SpikeArrest> policy": {"SpikeArrest", "Quota"},
		"1: save the file as UTF-8":      {"UTF-8", "no-such"},
	} {
		expect(t, withPolicy(t, strings.ReplaceAll(policyFile, change[0], change[1])).Problems.Errors, want)
	}
}

var keyFile = "keys:\n  - sha256: " + strings.Repeat("aB", 32) + "\n    client_id: café\n"

func withKeys(t testing.TB, keys string) *Result {
	return load(t, Header+"x-a127-services: {k: {provider: sluice-apikey, options: {file: k.yaml}}}\npaths: {/a: {get: {security: [k]}}}", "k.yaml", keys)
}

func TestKeyFiles(t *testing.T) {
	for name, keys := range encodings(t, keyFile) {
		Equal(t, name, withKeys(t, keys).Problems.Error(), "")
	}
	for want, keys := range map[string]string{
		"2: no sha256 of 64":         "keys:\n  - sha256: the-key-itself",
		"3: did you mean client_id?": strings.Replace(keyFile, "client_id", "clientid", 1),
		"4: on line 2 and on line 4": keyFile + strings.TrimPrefix(keyFile, "keys:\n"),
		"1: one list, named keys":    "- a",
	} {
		r := withKeys(t, keys)
		if expect(t, r.Problems.Errors, want); strings.Contains(r.Problems.Error(), "the-key-itself") {
			t.Error("a key is in the message")
		}
	}
}

// sound fails unless every problem says where it is.
func sound(t *testing.T, r *Result) {
	Summarise(r.Plan)
	for _, p := range slices.Concat(r.Problems.Errors, r.Problems.Warnings) {
		if p.File == "" || p.Line < 1 || strings.ContainsAny(p.Message, "\n\x1b") {
			t.Errorf("%#v", p)
		}
	}
}

func FuzzSpec(f *testing.F) {
	f.Add(clean)
	f.Add(`{"openapi": "3.1.0", "paths": {"/{a}": {"get": {"parameters": [{"name": "a", "in": "path", "schema": {"enum": [1]}}]}}}}`)
	f.Fuzz(func(t *testing.T, text string) { sound(t, load(t, text)) })
}

func FuzzPolicyFile(f *testing.F) {
	f.Add(policyFile)
	f.Fuzz(func(t *testing.T, text string) { sound(t, withPolicy(t, text)) })
}

func FuzzKeyFile(f *testing.F) {
	f.Add(keyFile + "    scopes: [a]\n    attributes: {b: 1}\n")
	f.Fuzz(func(t *testing.T, text string) { sound(t, withKeys(t, text)) })
}

// A fuzzer seldom keeps a file well-formed, so this puts a wrong kind of value
// in each place of a spec that uses everything.
func TestNoValueInTheWrongPlacePanics(t *testing.T) {
	const everything = `swagger: "2.0"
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
  s: {provider: volos-spikearrest-redis, options: {rate: {ref: a, default: 1ps}, key: [a, {ref: b}], bufferSize: 1, exempt: {value: {ref: a}, in: [a]}, url: "redis://a"}}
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
  D: {type: object, nullable: true, required: [a], allOf: [{not: {enum: [1]}}], properties: {a: {$ref: D}, b: {pattern: a, maxLength: 1, multipleOf: 2}}}
`
	path := Project(t, "swagger.json", "")
	for _, other := range []string{"swagger", "openapi"} {
		node, err := tree.Parse("", []byte(everything))
		Must(t, err)
		node.Entries = slices.DeleteFunc(node.Entries, func(e tree.Entry) bool { return e.Key == other })
		try := func() *Result {
			text, err := json.Marshal(node.Value())
			Must(t, err)
			Write(t, path, string(text))
			return Load(path, &Config{Middleware: true})
		}
		Equal(t, "errors before any change", try().Problems.Error(), "")
		node.Walk(map[*tree.Node]bool{}, func(n *tree.Node) bool {
			children := slices.Clone(n.Items)
			for _, e := range n.Entries {
				children = append(children, e.Value)
			}
			for _, child := range children {
				original := *child
				for _, wrong := range []string{"null", "-1", `""`, "[null, [1]]", "{a: null}", "{$ref: '#'}"} {
					replacement, _ := tree.Parse("", []byte(wrong))
					*child = *replacement
					sound(t, try())
				}
				*child = original
			}
			return true
		})
	}
}

func BenchmarkLoad(b *testing.B) {
	for _, count := range []int{500, 5000} {
		var paths, definitions strings.Builder
		for i := range count {
			fmt.Fprintf(&paths, "  /things%d/{id}:\n    put:\n      x-a127-apply: {sa: {key: {ref: request.param.id}}}\n      parameters:\n"+
				"        - {name: id, in: path, type: integer, maximum: %[1]d}\n        - {name: b, in: body, schema: {$ref: '#/definitions/T%[1]d'}}\n", i)
			fmt.Fprintf(&definitions, "  T%d: {type: object, required: [a], properties: {a: {type: string, maxLength: %[1]d}, next: {$ref: T%d}, far: {$ref: T%d}}}\n", i, (i+1)%count, i*7%count)
		}
		path := Project(b, "swagger.yaml", Header+"x-a127-services: {sa: {provider: volos-spikearrest-memory}}\npaths:\n"+paths.String()+"definitions:\n"+definitions.String())
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			for b.Loop() {
				Equal(b, "errors", Load(path, &Config{Middleware: true}).Problems.Error(), "")
			}
		})
	}
}
