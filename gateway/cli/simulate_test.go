package cli_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestSimulateWithAModel(t *testing.T) {
	path := Project(t, "swagger.yaml", Header+`
x-a127-services: {shield: {provider: sluice-concurrency, options: {limit: 2, bufferSize: 0}}}
paths: {/hello: {x-a127-apply: {shield: {}}, get: {}}}
`)
	threeAtOnce := func(flags string) string {
		return run(t, strings.Fields("simulate "+path+" --request=/hello --count=3 --every=0s "+flags)...)
	}
	Contains(t, threeAtOnce(""), "3 passed at once", "Note: shield limits the requests in flight")
	Contains(t, threeAtOnce("--workers=1 --work=1s"), "passed: the back end answered in", "(503)", "longest queue", "limit at the end")
	Contains(t, withoutSpace(threeAtOnce("--workers=1 --work=1s --json")),
		`"refused":1`, `"busy":1,"longest_queue":1`, `"limits":[{"policy":"shield","limit":2}]`, `"notes":[]`, `"backend_ms":`)
	for flags, want := range map[string]string{
		"--workers=4":            "--workers needs --work",
		"--work=1s":              "--work needs --workers",
		"--workers=0 --work=1s":  "--workers is 0",
		"--workers=1 --work=0s":  "--work is 0s",
		"--workers=1 --work=48h": "--work is 48h",
	} {
		Contains(t, threeAtOnce(flags), want)
	}
}

func TestSuggestionsNeedNoSpec(t *testing.T) {
	var log strings.Builder
	for i := range 600 {
		method := []string{"GET", "PROPFIND"}[i%2]
		fmt.Fprintf(&log, "192.0.2.%d - - [20/Dec/2026:10:00:%02d +0000] \"%s /a/%d HTTP/1.1\" 200 5\n", i%5, i/10, method, i)
	}
	t.Chdir(t.TempDir())
	Write(t, "access.log", log.String())

	var r report
	output := run(t, "simulate", "--log=access.log", "--suggest", "--json")
	Must(t, json.Unmarshal([]byte(strings.TrimPrefix(output, "0 ")), &r))
	Equal(t, "passed", r.Passed, 600)
	var rates []string
	for _, s := range r.Suggestions {
		rates = append(rates, s.Rate)
		Contains(t, s.YAML, "x-a127-apply:")
		pasted := simulate(t, Header+s.YAML+"paths: {/: {x-swagger-router-handle-subpaths: true, x-a127-any-method: {}}}", log.String())
		Equal(t, s.YAML+"passes", pasted.Passed, 600)
	}
	Equal(t, "the whole API's rates, and then a client's", strings.Join(rates, " "), "591pm 600pm 119pm 120pm")

	// A spec that was named, or is needed, is never replaced.
	Contains(t, run(t, "simulate", "absent.yaml", "--log=access.log", "--suggest"), "1 absent.yaml")
	Contains(t, run(t, "simulate", "--log=access.log"), "1 api/swagger/swagger.yaml")
	t.Setenv("SLUICE_SPEC", "absent.yaml")
	Contains(t, run(t, "simulate", "--log=access.log", "--suggest"), "1 absent.yaml")
}
