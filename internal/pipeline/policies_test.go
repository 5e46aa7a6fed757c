package pipeline_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/helpers"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestOptions(t *testing.T) {
	const h = "/hello"
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for _, c := range []struct {
			options, entry, want string
			steps                []string
		}{
			{"rate: 1pm", "key: {ref: request.header.x-id}", "200 200 429 200 429 429", []string{h + "|X-Id: a", h + "|X-Id: b", h + "|x-ID: a", h, h + "|X-Id:", h + "|X-Id: _default"}},
			{"rate: 1pm", "key: [{ref: request.queryparam.a}, {ref: request.queryparam.b}]", "200 200 429", []string{h + "?a=a&b=bc", h + "?a=ab&b=c", h + "?b=c&a=%61b"}},
			{"rate: 1pm", "key: {ref: request.formparam.u}", "200 429", []string{"POST /hello|Content-Type: application/x-www-form-urlencoded|=u=1", "POST /hello|Content-Type: application/x-www-form-urlencoded|=x=2&u=1"}},
			{"rate: 1pm", "", "200 429", []string{"HEAD /hello", h}},
			{"rate: 10pm", "allow: 20", "200 429 200", []string{h, "2999ms", h, "1ms", h}},
			{"timeUnit: minute, allow: {ref: request.header.n, default: 1}", "", "200 429 200", []string{h, "2s", h, h + "|n: 30"}},
			{"rate: 2ps, weight: {ref: request.header.w}", "", "500 500 429 429 200 429 200", []string{h + "|w: -1", h + "|w: 1.5", h + "|w: 3", h + "|w: 99999999999999999999999", h + "|w: 0", h, "500ms", h}},
			{"rate: 3pm, useEffectiveCount: {ref: request.header.m}", "", "200 429 200 200 429 429", []string{h, h, h + "|m: true", h + "|m: TRUE", h + "|m: true", h}},
			{"rate: {ref: request.header.r}, useEffectiveCount: true", "", "200 200 429", []string{h + "|r: 1ps", "2s", h + "|r: 1ps", "2s", h + "|r: 2pm"}},
			{"rate: {ref: request.header.r, default: 10ps}, weight: {ref: request.header.w}", "", "200 429 200", []string{h + "|r: 1000000000ps|w: 1000000000", "59s", h, "1s", h}},
			{"rate: 1pm, status: 503", "", "200 503", []string{h, h}},
			{"rate: 1pm, enabled: false", "", "200 200", []string{h, h}},
			{"rate: 1pm, enabled: false", "enabled: true", "200 429", []string{h, h}},
			{"rate: 1pm, dryRun: true, bufferSize: 1", "", "200 200 200", []string{h, h, h}},
			{"rate: {ref: request.header.r}, continueOnError: true", "", "200", []string{h}},
			{"rate: 1pm, exempt: {value: {ref: request.header.who}, in: [vip, 10.0.0.0/8]}", "", "200 200 200 429 200", []string{h + "|who: vip", h + "|who: 10.1.2.3", h, h + "|who: 11.0.0.1", h + "|who: vip"}},
			{"rate: 1pm, bufferSize: 5, maxWait: 59s", "", "200 429", []string{h, h}},
			{"rate: 1pm, maxKeys: 1", "key: {ref: request.queryparam.k}", "200 200 429 429", []string{h + "?k=1", h + "?k=2", h + "?k=3", h + "?k=1"}},
		} {
			Start(t, transport, Config{Spec: SpikeArrestSpec(c.options, c.entry)}).Expect(c.want, c.steps...)
		}
	})
}

func TestLevels(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: `
x-a127-services:
  sa: {provider: volos-spikearrest-memory, options: {rate: 1pm}}
  out: {provider: volos-spikearrest-memory, options: {rate: 4pm, useEffectiveCount: true}}
x-a127-apply: {sa: {}}
x-a127-upstream: {apply: {out: {}}}
paths:
  /inner: {x-a127-apply: {sa: {rate: 1ps}}, get: {}}
  /keyed: {get: {x-a127-apply: {sa: {key: {ref: request.header.k}, rate: 1ps}}}}
  /off: {get: {x-a127-apply: {sa: {enabled: false}}}}
`})
		g.Expect("200 429 200", "/inner", "/inner", "1s", "/inner")
		g.Expect("429 200", "1s", "/keyed|k: own", "/keyed") // with no key, both levels mean one bucket
		g.Expect("200 429", "/off", "/off")                  // the upstream's policy counted only what was forwarded
	})
}

func TestEqualKeysDoNotSwitchALimitOff(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for _, lax := range []string{"dryRun", "continueOnError"} {
			g := Start(t, transport, Config{Spec: SpikeArrestSpec("rate: 1pm", "key: {ref: request.header.k}, "+lax+": true") + "x-a127-apply: {sa: {}}\n"})
			g.Expect("200 429", "/hello", "/hello")
		}
	})
}

func TestNoSpellingGetsAFreshQuota(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: CatchAllSpec + "x-a127-services: {q: {provider: volos-quota-memory}}\nx-a127-apply: [q]\n"})
		g.Expect("200 429 429 429 200", "/report", "/REPORT/", "/%52eport;a", "/x/../report?b", "/other")
	})
}

func TestBuffer(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: SpikeArrestSpec("allow: 1, bufferSize: 4", "")})
		g.Expect("200", "/hello?0")
		var queue []*Client
		for i, request := range [][]string{{"/hello?1"}, {"POST /hello?2", "=small"}, {"POST /hello?3", "=" + strings.Repeat("x", 1<<20+20_000)}, {"POST /hello?4", "=kept"}} {
			queue = append(queue, g.Begin(request[0], request[1:]...))
			g.AwaitWaiting(int64(i + 1))
		}
		full := g.Send("/hello?5")
		Equal(t, "a full buffer", fmt.Sprint(full.Status, full.Header["Retry-After"]), "429 [1]")
		queue[1].Close()
		queue[2].Close()
		g.AwaitWaiting(2)
		for _, next := range []*Client{queue[0], queue[3]} {
			g.Clock.Advance(time.Second)
			Equal(t, "status", next.Read().Status, 200)
		}
		Equal(t, "forwarded", g.ForwardedURIs()+" "+g.LastForwarded().Content, "/hello?0 /hello?1 /hello?4 kept")
	})
}

func TestWaitingIsCappedForTheProcess(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: SpikeArrestSpec("bufferSize: 9", "key: {ref: request.queryparam.k}"), Options: []gateway.Option{gateway.WithMaxWaiting(1)}})
		g.Expect("200 200", "/hello?k=a", "/hello?k=b")
		g.Begin("/hello?k=a")
		g.AwaitWaiting(1)
		g.Expect("429", "/hello?k=b")
	})
}

func TestQuotaIsRefunded(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: `
x-a127-services:
  q: {provider: volos-quota-memory, options: {timeUnit: hour, allow: 3}}
  sa: {provider: volos-spikearrest-memory, options: {bufferSize: 1}}
paths:
  /hello: {x-a127-apply: {q: {}, sa: {}}, get: {parameters: [{name: n, in: query, type: integer}]}}
`})
		first := g.Send("/hello").Header
		Equal(t, "headers", fmt.Sprint(first["X-Ratelimit-Limit"], first["X-Ratelimit-Remaining"], first["X-Ratelimit-Reset"], first["Ratelimit-Policy"], first["Ratelimit"]),
			`[3] [2] [3600] ["q";q=3;w=3600, "sa";q=1;w=1] ["q";r=2;t=3600, "sa";r=0;t=1]`)
		leaver := g.Begin("/hello")
		g.AwaitWaiting(1)
		Equal(t, "left after a refusal", g.Send("/hello").Header.Get("X-RateLimit-Remaining"), "1")
		leaver.Close()
		g.AwaitWaiting(0)
		g.Expect("400 200 200 429", "1s", "/hello?n=x", "1s", "/HELLO/", "1s", "/hello?n=1", "1s", "//hello")
		Contains(t, g.Send("/hello").Body, "QuotaViolation", "3 per hour")
	})
}

func TestBodyPastTheLimit(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		careless := func(r *helpers.Request) (string, error) {
			body, _ := r.Body()
			return string(body), nil
		}
		for _, key := range []string{"{ref: request.body.id}", "{helper: h, function: f}"} {
			g := Start(t, transport, Config{Spec: SpikeArrestSpec("", "key: "+key), Options: append(WithHelper(careless), gateway.WithMaxBody(9))})
			g.Expect("200 413", `POST /hello|={"id":12}`, `POST /hello|={"id":123}`)
			chunked := g.Dial().Write(RawRequest("POST /hello", "Transfer-Encoding: chunked") + "a\r\n0123456789\r\n0\r\n\r\n")
			Equal(t, "chunked", chunked.Read().Status, 413)
			Equal(t, "forwarded", g.LastForwarded().Content, `{"id":12}`)
		}
	})
}
