package e2e

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/helpers"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestStyles(t *testing.T) {
	const spec = `
x-a127-services:
  sa: {` + arrest + `, options: {rate: 10ps, weight: {ref: request.header.w}}}
  q: {provider: volos-quota-memory}
paths:
  /sa: {x-a127-apply: {sa: {}}, get: {}}
  /q: {x-a127-apply: {q: {}}, get: {}}
`
	const violation = "Spike arrest violation. Allowed rate : 10ps"
	onBothLanes(t, func(t lane) {
		for style, want := range map[string][4]string{
			"apigee": {
				`429 {"fault":{"detail":{"errorcode":"policies.ratelimit.SpikeArrestViolation"},"faultstring":"` + violation + `"}}`,
				`429 {"fault":{"detail":{"errorcode":"policies.ratelimit.QuotaViolation"}`,
				`500 {"fault":{"detail":{"errorcode":"policies.ratelimit.InvalidMessageWeight"},"faultstring":"Invalid message weight value \"x"}}`,
				`404 {"fault":{"detail":{"errorcode":"gateway.NotFound"}`,
			},
			"a127": {
				`503 {"message":"SpikeArrest engaged","status":503}`, `403 {"message":"exceeded quota","status":403}`,
				`500 {"message":"Invalid message weight value \"x","status":500}`, `404 {"message":"No such path","status":404}`,
			},
			"edge": {
				`500 {"code":"policies.ratelimit.SpikeArrestViolation","message":"` + violation + `","contexts":[]}`,
				`500 {"code":"policies.ratelimit.QuotaViolation"`, `500 {"code":"policies.ratelimit.InvalidMessageWeight"`, `404 {"code":"gateway.NotFound"`,
			},
			"problem": {`"violated-policies":["sa"]}`, `"violated-policies":["q"]}`, `500 {"type":"about:blank"`, `"title":"Not Found","status":404`},
		} {
			g := t.start(setup{spec: spec, options: []gateway.Option{gateway.WithFaultStyle(style)}})
			g.expect("200 200", "/sa", "/q")
			for i, got := range []answer{g.send("/sa"), g.send("/q"), g.send("/sa", `w: "x`), g.send("/nothing")} {
				Contains(t, fmt.Sprint(got.status, " ", got.body), want[i])
				Contains(t, got.header.Get("Content-Type"), "json")
				Equal(t, "Retry-After", got.header.Get("Retry-After"), []string{"1", "60", "", ""}[i])
			}
		}
	})
}

func TestRulesKeepTextAsText(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{
			files:   []string{"p.xml", `<SpikeArrest name="SA-1"><Rate>10pm</Rate><MessageWeight ref="request.header.w"/></SpikeArrest>`},
			options: withHelper(func(r *helpers.Request) (string, error) { return `{"by": "` + r.Var("fault.name") + `"}`, nil }),
			spec: hello("policy: p.xml", "") + `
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
		g.expect("200", "/hello")
		got := g.send("/hello" + who)
		Equal(t, "JSON", got.body, `{"z":"\"\u003cb\u003e\r\nX-Evil: 1","a":[1,true,"10/1"]}`)
		Equal(t, "headers", fmt.Sprint(got.status, got.header["X-Who"], got.header["X-Evil"], got.header["Retry-After"], got.header["X-Until"]),
			fmt.Sprintf(`503 [<"<b>  X-Evil: 1>] [] [9] [%d]`, epoch.UnixMilli()+6000))
		Equal(t, "helper", g.send("/hello", "w: x").body, `{"by": "InvalidMessageWeight"}`)
		Equal(t, "HTML", g.send("/nothing"+who).body, "<p>&#34;&lt;b&gt;\r\nX-Evil: 1</p>")
		got = g.send("DELETE /hello")
		Contains(t, fmt.Sprint(got.status, got.header["Allow"], got.body), "400 [GET, HEAD, POST]", "MethodNotAllowed")
	})
}

func TestUpstreamHeaders(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: hello("rate: 1pm, continueOnError: true, rateLimitHeaders: false", "") + `
x-a127-upstream:
  headers: {X-Throttled: "{ratelimit.sa.failed}", X-Fault: "{fault.name}", Host: api.internal, X-Request-Id: fixed}
`})
		for _, want := range []string{"[false] [] [] api.internal [fixed]", "[true] [SpikeArrestViolation] [] api.internal [fixed]"} {
			got := g.send("/hello", "X-Throttled: no", "X-Fault: forged", "X_Throttled: no", "Connection: X-Throttled")
			r := g.last()
			Equal(t, "upstream", fmt.Sprint(r.Header["X-Throttled"], r.Header["X-Fault"], r.Header["X_throttled"], " "+r.Host+" ", r.Header["X-Request-Id"]), want)
			Equal(t, "response", fmt.Sprint(got.status, got.header["Ratelimit"], got.header["Retry-After"]), "200 [] []")
		}
	})
}

func TestCORS(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{
			spec: hello("rate: 1pm", "") + "x-a127-cors: {origins: [https://app.example, 'https://*.partner.example']}\n",
			backend: func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Access-Control-Allow-Origin", "*")
				w.Header().Set("Vary", "Accept")
			},
		})
		const origin, allow = "Origin: https://app.example", "Access-Control-Allow-Origin"
		preflight := g.send("OPTIONS /hello", origin, "Access-Control-Request-Method: POST", "Access-Control-Request-Headers: x-key")
		Equal(t, "preflight", fmt.Sprint(preflight.status, preflight.header[allow], preflight.header["Access-Control-Allow-Methods"], preflight.header["Access-Control-Allow-Headers"]),
			"204 [https://app.example] [GET, HEAD, POST] [x-key]")
		passed := g.send("/hello", origin)
		Equal(t, "passed", fmt.Sprint(passed.status, passed.header[allow], passed.header["Vary"]), "200 [https://app.example] [Origin Accept]")
		refused := g.send("/hello", "Origin: https://a.partner.example")
		Contains(t, fmt.Sprint(refused.status, refused.header[allow], refused.header["Access-Control-Expose-Headers"]), "429 [https://a.partner.example] [Retry-After")
		g.clock.Advance(time.Minute)
		stranger := g.send("/hello", "Origin: https://notpartner.example")
		Equal(t, "a stranger's GET", fmt.Sprint(stranger.status, stranger.header[allow]), "200 []")
		Equal(t, "a stranger", g.send("OPTIONS /hello", "Origin: https://notpartner.example", "Access-Control-Request-Method: GET").header.Get(allow), "")
	})
}
