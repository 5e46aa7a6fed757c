package compile

import (
	"fmt"
	"testing"

	"github.com/sluice-gateway/sluice/internal/spec/spectest"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestErrorsNameTheLineAndTheFix(t *testing.T) {
	for _, c := range []struct{ want, text string }{
		{"6: use volos-spikearrest-memory", spectest.Edit("spikearrest-memory", "spikearest-memory")},
		{"6: use sluice-jwt or sluice-apikey, or pass", spectest.Edit("spikearrest-memory", "oauth-apigee")},
		{"7: did you mean options?", spectest.Edit("options:", "option:")},
		{"8: use second or minute", spectest.Edit("minute", "hour")},
		{"10: or in epoch milliseconds", spectest.Edit(
			"spikearrest", "quota",
			"key: {ref: client.ip}", "startTime: 1798783200",
		)},
		{"10: URL is not valid", spectest.Edit(
			"-memory", "-redis",
			"key: {ref: client.ip}", "url: ''",
		)},
		{"10: no client.ip matches it", spectest.Edit("key: {ref: client.ip}", "exempt: {value: {ref: client.ip}, in: [10.0.0/8]}")},
		{"3: k authenticates only after sa", spectest.Edit(
			"basePath: /api", "x-a127-apply: [k]",
			"client.ip", "client_id",
			"paths:", spectest.KeyService+"paths:",
		)},
		{"3: did you mean k?", spectest.Edit(
			"basePath: /api", "security: [{K: []}]",
			"paths:", spectest.KeyService+"paths:",
		)},
		{"9: did you mean allow?", spectest.Edit("allow", "alow")},
		{"9: InvalidAllowedRate", spectest.Edit("100", "1000000001")},
		{"9: SLUICE_TEST_UNSET is not set", spectest.Edit("100", "${SLUICE_TEST_UNSET}")},
		{"10: both rate and allow", spectest.Edit("key: {ref: client.ip}", "rate: 5ps")},
		{"10: on line 9 and on line 10", spectest.Edit("key: {ref: client.ip}", "Allow: 5")},
		{"10: did you mean request.header.a?", spectest.Edit("client.ip", "request.headers.a")},
		{"10: no operation declares the parameter id", spectest.Edit("client.ip", "request.param.id")},
		{"10: --helper h.f=VARIABLE", spectest.Edit("ref: client.ip", "helper: h, function: f")},
		{"10: not a complete value", spectest.Edit("ref: client.ip", "helper: h")},
		{"10: InvalidMessageWeight", spectest.Edit("key: {ref: client.ip}", "weight: -1")},
		{"10: ErrorLoadingProperties", spectest.Edit("key: {ref: client.ip}", "policy: absent.xml")},
		{"10: is not a network", spectest.Edit("key: {ref: client.ip}", "exempt: {value: {ref: client.ip}, in: [10.0.0.0/33]}")},
		{"17: matches the same requests", spectest.Edit("  /pets:", "  /Pets/: {post: {}}\n  /pets:")},
		{"15: did you mean sa?", spectest.Edit("sa: {}", "sA: {}")},
		{"15: move it to the service's options", spectest.Edit("sa: {}", "sa: {bufferSize: 1}")},
		{"3: authenticates nobody", spectest.Edit("basePath: /api", "security: [{sa: []}]")},
		{"3: not an http or https URL", spectest.Edit(
			"basePath: /api", "x-p: &p {x-a127-upstream: example.com}",
			"    post:", "    <<: *p\n    post:",
		)},
		{"3: put it in quotes", spectest.Edit("basePath: /api", "x-a127-upstream: {headers: {X: {client.ip}}}")},
		{"3: there is no service nobody", spectest.Edit("basePath: /api", "x-a127-faults: {rules: [{policy: nobody}]}")},
		{"3: is not an origin", spectest.Edit("basePath: /api", "x-a127-cors: {origins: [example.com]}")},
	} {
		spectest.Expect(t, load(t, c.text).Problems.Errors, c.want)
	}
}

func TestWarningsDoNotStopTheLoad(t *testing.T) {
	for _, c := range []struct{ want, text string }{
		{"3: left to the upstream", spectest.Edit("basePath: /api", "security: [{key: []}]")},
		{"10: enforce security with sluice-jwt", spectest.Edit(
			"basePath: /api", "security: [k]",
			"client.ip", "jwt.claim.sub",
			"paths:", spectest.KeyService+"paths:",
		)},
		{"16: POST /api/pets has no security", spectest.Edit(
			"client.ip", "client_id",
			"paths:", spectest.KeyService+"paths:",
		)},
		{"10: only the month of startTime counts", spectest.Edit(
			"spikearrest", "quota",
			"minute", "month",
			"key: {ref: client.ip}", "startTime: 2027-01-15",
		)},
		{"10: only a quota's cost can read the response", spectest.Edit("client.ip", "response.header.a")},
		{"5: never applied", spectest.Edit("      sa: {}\n", "")},
		{"8: use second or minute", spectest.Edit(
			"      sa: {}\n", "",
			"minute", "hour",
		)},
		{"6: protects nothing", spectest.Edit("spikearrest-memory", "analytics-apigee")},
		{"7: beside the provider", spectest.Edit("    options:", "    paths: {}\n    options:")},
		{"10: unless a helper sets it", spectest.Edit("client.ip", "tenant")},
		{"10: write {ref: client.ip}", spectest.Edit("{ref: client.ip}", "client.ip")},
		{"10: no effect without a buffer", spectest.Edit("key:", "fairBy:")},
		{"10: priority has no effect without a buffer", spectest.Edit("key:", "priority:")},
		{"10: is not a whole number", spectest.Edit("key: {ref: client.ip}", "priority: high")},
	} {
		r := load(t, c.text, "k.yaml", keyFile, "config/default.yaml", "group: {a: 3}")
		spectest.Expect(t, r.Problems.Warnings, c.want)
		Equal(t, "errors", r.Problems.Error(), "")
	}
}

func TestEveryMistakeIsReportedAtOnce(t *testing.T) {
	path := Project(t, "swagger.yaml", spectest.Edit("minute", "hour", "allow", "alow", "sa: {}", "sa: {key: {helper: h, function: f}}"))
	r := Load(path, &Config{})
	Equal(t, "errors and flags", fmt.Sprint(len(r.Problems.Errors), r.Flags), "4 [--helper h.f=VARIABLE --upstream URL]")
}
