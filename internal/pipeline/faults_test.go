package pipeline_test

import (
	"fmt"
	"testing"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/helpers"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestStyles(t *testing.T) {
	const spec = `
x-a127-services:
  sa: {provider: volos-spikearrest-memory, options: {rate: 10ps, weight: {ref: request.header.w}}}
  q: {provider: volos-quota-memory}
paths:
  /sa: {x-a127-apply: {sa: {}}, get: {}}
  /q: {x-a127-apply: {q: {}}, get: {}}
`
	const violation = "Spike arrest violation. Allowed rate : 10ps"
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for style, want := range map[string][4]string{
			"apigee": {
				`429 {"fault":{"detail":{"errorcode":"policies.ratelimit.SpikeArrestViolation"},"faultstring":"` + violation + `"}}`,
				`429 {"fault":{"detail":{"errorcode":"policies.ratelimit.QuotaViolation"}`,
				`500 {"fault":{"detail":{"errorcode":"policies.ratelimit.InvalidMessageWeight"},"faultstring":"Invalid message weight value \"x"}}`,
				`404 {"fault":{"detail":{"errorcode":"gateway.NotFound"}`,
			},
			"a127": {
				`503 {"message":"SpikeArrest engaged","status":503}`,
				`403 {"message":"exceeded quota","status":403}`,
				`500 {"message":"Invalid message weight value \"x","status":500}`,
				`404 {"message":"No such path","status":404}`,
			},
			"edge": {
				`500 {"code":"policies.ratelimit.SpikeArrestViolation","message":"` + violation + `","contexts":[]}`,
				`500 {"code":"policies.ratelimit.QuotaViolation"`,
				`500 {"code":"policies.ratelimit.InvalidMessageWeight"`,
				`404 {"code":"gateway.NotFound"`,
			},
			"problem": {
				`"violated-policies":["sa"]}`,
				`"violated-policies":["q"]}`,
				`500 {"type":"about:blank"`,
				`"title":"Not Found","status":404`,
			},
		} {
			g := Start(t, transport, Config{Spec: spec, Options: []gateway.Option{gateway.WithFaultStyle(style)}})
			g.Expect("200 200", "/sa", "/q")
			for i, got := range []Response{g.Send("/sa"), g.Send("/q"), g.Send("/sa", `w: "x`), g.Send("/nothing")} {
				Contains(t, fmt.Sprint(got.Status, " ", got.Body), want[i])
				Contains(t, got.Header.Get("Content-Type"), "json")
				Equal(t, "Retry-After", got.Header.Get("Retry-After"), []string{"1", "60", "", ""}[i])
			}
		}
	})
}

func TestRulesKeepTextAsText(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{
			Files:   []string{"p.xml", `<SpikeArrest name="SA-1"><Rate>10pm</Rate><MessageWeight ref="request.header.w"/></SpikeArrest>`},
			Options: WithHelper(func(r *helpers.Request) (string, error) { return `{"by": "` + r.Var("fault.name") + `"}`, nil }),
			Spec: SpikeArrestSpec("policy: p.xml", "") + `
x-a127-faults:
  rules:
    - fault: SpikeArrest*
      policy: SA-1
      status: 503
      headers: {X-Who: "<{request.queryparam.who}>", Retry-After: "9", X-Until: "{ratelimit.SA-1.expiry.time}"}
      body: {z: "{request.queryparam.who}", a: [1, true, "{ratelimit.sa.allowed.count}/{ratelimit.sa.exceed.count}"]}
    - {fault: InvalidMessageWeight, body: {helper: h, function: f}}
    - {fault: NotFound, headers: {Content-Type: text/html}, body: "<p>{request.queryparam.who}</p>"}
    - {fault: "*", status: 400}
`,
		})
		const who = `?who=%22%3Cb%3E%0D%0AX-Evil:%201`
		g.Expect("200", "/hello")
		got := g.Send("/hello" + who)
		Equal(t, "JSON", got.Body, `{"z":"\"\u003cb\u003e\r\nX-Evil: 1","a":[1,true,"10/1"]}`)
		Equal(t, "status", got.Status, 503)
		ExpectHeader(t, got.Header, "X-Who", `<"<b>  X-Evil: 1>`)
		ExpectHeader(t, got.Header, "X-Evil")
		ExpectHeader(t, got.Header, "Retry-After", "9")
		ExpectHeader(t, got.Header, "X-Until", fmt.Sprint(Epoch.UnixMilli()+6000))
		Equal(t, "helper", g.Send("/hello", "w: x").Body, `{"by": "InvalidMessageWeight"}`)
		Equal(t, "HTML", g.Send("/nothing"+who).Body, "<p>&#34;&lt;b&gt;\r\nX-Evil: 1</p>")
		got = g.Send("DELETE /hello")
		Contains(t, fmt.Sprint(got.Status, got.Header["Allow"], got.Body), "400 [GET, HEAD, POST]", "MethodNotAllowed")
	})
}
