package compile

import (
	"testing"

	"github.com/sluice-gateway/sluice/internal/spec/spectest"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestMistakesWithAnyMethod(t *testing.T) {
	const start = Header + "securityDefinitions: {k: {type: basic}}\npaths:\n"
	for _, c := range []struct{ want, paths string }{
		{"5: did you mean x-a127-any-method?", "  /a: {x-a127-anymethod: {}}"},
		{"5: did you mean x-a127-any-method?", "  /a: {x-sluice-any-method: {}}"},
		{"5: move it to a path, beside its methods", "  /a: {get: {x-a127-any-method: {}}}"},
		{"5: move it to a path, beside its methods", "  x-a127-any-method: {}"},
		{"6: move it to a path, beside its methods", "  /a: {get: {}}\nx-a127-any-method: {}"},
		{"5: write it as a map", "  /a: {x-a127-any-method: true}"},
		{"5: did you mean x-a127-apply?", "  /a: {x-a127-any-method: {x-a127-aply: [sa]}}"},
		{"5: security has no effect here", "  /a: {x-a127-any-method: {responses: {default: {security: [{k: []}]}}}}"},
		{"7: given twice", "  /a:\n    x-a127-any-method: {}\n    x-a127-any-method: {}"},
		{"6: ANY /A on line 6 matches the same requests", "  /a: {x-a127-any-method: {security: [{k: []}]}}\n  /A: {x-a127-any-method: {}}"},
	} {
		spectest.Expect(t, load(t, start+c.paths).Problems.Errors, c.want)
	}
	spectest.Expect(t, load(t, start+"  /a: {any: {}}").Problems.Warnings, "5: did you mean x-a127-any-method?")
}

func TestASpecInMemoryReadsNoConfiguration(t *testing.T) {
	t.Chdir(t.TempDir())
	Write(t, "config/default.yaml", "[not a map")
	text := Header + "paths: {/a: {x-a127-any-method: {}}}"
	result := Load("built-in", &Config{SpecText: []byte(text), Middleware: true})
	Equal(t, "problems", len(result.Problems.Errors)+len(result.Problems.Warnings), 0)
	Equal(t, "files", len(result.Files), 0)
	Equal(t, "the operation", result.Plan.Operations[0].Name, "ANY /a")
}
