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
	const postForm = "POST /hello|Content-Type: application/x-www-form-urlencoded|="
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for _, c := range []struct {
			options string
			entry   string
			steps   []string
			want    string
		}{
			{
				options: "rate: 1pm",
				entry:   "key: {ref: request.header.x-id}",
				steps:   []string{"/hello|X-Id: a", "/hello|X-Id: b", "/hello|x-ID: a", "/hello", "/hello|X-Id:", "/hello|X-Id: _default"},
				want:    "200 200 429 200 429 429",
			},
			{
				options: "rate: 1pm",
				entry:   "key: [{ref: request.queryparam.a}, {ref: request.queryparam.b}]",
				steps:   []string{"/hello?a=a&b=bc", "/hello?a=ab&b=c", "/hello?b=c&a=%61b"},
				want:    "200 200 429",
			},
			{
				options: "rate: 1pm",
				entry:   "key: {ref: request.formparam.u}",
				steps:   []string{postForm + "u=1", postForm + "x=2&u=1"},
				want:    "200 429",
			},
			{
				options: "rate: 1pm",
				steps:   []string{"HEAD /hello", "/hello"},
				want:    "200 429",
			},
			{
				options: "rate: 10pm",
				entry:   "allow: 20",
				steps:   []string{"/hello", "2999ms", "/hello", "1ms", "/hello"},
				want:    "200 429 200",
			},
			{
				options: "timeUnit: minute, allow: {ref: request.header.n, default: 1}",
				steps:   []string{"/hello", "2s", "/hello", "/hello|n: 30"},
				want:    "200 429 200",
			},
			{
				options: "rate: 2ps, weight: {ref: request.header.w}",
				steps: []string{
					"/hello|w: -1",
					"/hello|w: 1.5",
					"/hello|w: 3",
					"/hello|w: 99999999999999999999999",
					"/hello|w: 0",
					"/hello",
					"500ms",
					"/hello",
				},
				want: "500 500 429 429 200 429 200",
			},
			{
				options: "rate: 3pm, useEffectiveCount: {ref: request.header.m}",
				steps:   []string{"/hello", "/hello", "/hello|m: true", "/hello|m: TRUE", "/hello|m: true", "/hello"},
				want:    "200 429 200 200 429 429",
			},
			{
				options: "rate: {ref: request.header.r}, useEffectiveCount: true",
				steps:   []string{"/hello|r: 1ps", "2s", "/hello|r: 1ps", "2s", "/hello|r: 2pm"},
				want:    "200 200 429",
			},
			{
				options: "rate: {ref: request.header.r, default: 10ps}, weight: {ref: request.header.w}",
				steps:   []string{"/hello|r: 1000000000ps|w: 1000000000", "59s", "/hello", "1s", "/hello"},
				want:    "200 429 200",
			},
			{
				options: "rate: 1pm, status: 503",
				steps:   []string{"/hello", "/hello"},
				want:    "200 503",
			},
			{
				options: "rate: 1pm, enabled: false",
				steps:   []string{"/hello", "/hello"},
				want:    "200 200",
			},
			{
				options: "rate: 1pm, enabled: false",
				entry:   "enabled: true",
				steps:   []string{"/hello", "/hello"},
				want:    "200 429",
			},
			{
				options: "rate: 1pm, dryRun: true, bufferSize: 1",
				steps:   []string{"/hello", "/hello", "/hello"},
				want:    "200 200 200",
			},
			{
				options: "rate: {ref: request.header.r}, continueOnError: true",
				steps:   []string{"/hello"},
				want:    "200",
			},
			{
				options: "rate: 1pm, exempt: {value: {ref: request.header.who}, in: [vip, 10.0.0.0/8]}",
				steps:   []string{"/hello|who: vip", "/hello|who: 10.1.2.3", "/hello", "/hello|who: 11.0.0.1", "/hello|who: vip"},
				want:    "200 200 200 429 200",
			},
			{
				options: "rate: 1pm, bufferSize: 5, maxWait: 59s",
				steps:   []string{"/hello", "/hello"},
				want:    "200 429",
			},
			{
				options: "rate: 1pm, maxKeys: 1",
				entry:   "key: {ref: request.queryparam.k}",
				steps:   []string{"/hello?k=1", "/hello?k=2", "/hello?k=3", "/hello?k=1"},
				want:    "200 200 429 429",
			},
		} {
			Start(t, transport, Config{Spec: SpikeArrestSpec(c.options, c.entry)}).Expect(c.want, c.steps...)
		}
	})
}

func TestLevels(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{
			Spec: `
x-a127-services:
  sa: {provider: volos-spikearrest-memory, options: {rate: 1pm}}
  out: {provider: volos-spikearrest-memory, options: {rate: 4pm, useEffectiveCount: true}}
x-a127-apply: {sa: {}}
x-a127-upstream: {apply: {out: {}}}
paths:
  /inner: {x-a127-apply: {sa: {rate: 1ps}}, get: {}}
  /keyed: {get: {x-a127-apply: {sa: {key: {ref: request.header.k}, rate: 1ps}}}}
  /off: {get: {x-a127-apply: {sa: {enabled: false}}}}
`,
		})
		g.Expect("200 429 200", "/inner", "/inner", "1s", "/inner")
		g.Expect("429 429", "1s", "/keyed|k: own", "/keyed") // leaving the key out does not switch the root's limit off
		g.Expect("200 200 429", "/off", "/off", "/off")      // the upstream's policy counted only what was forwarded
	})
}

func TestEqualKeysDoNotSwitchALimitOff(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for _, lax := range []string{"dryRun", "continueOnError"} {
			spec := SpikeArrestSpec("rate: 1pm", "key: {ref: request.header.k}, "+lax+": true")
			g := Start(t, transport, Config{Spec: spec + "x-a127-apply: {sa: {}}\n"})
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
		for i, request := range [][]string{
			{"/hello?1"},
			{"POST /hello?2", "=small"},
			{"POST /hello?3", "=" + strings.Repeat("x", 1<<20+20_000)},
			{"POST /hello?4", "=kept"},
		} {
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
		g := Start(t, transport, Config{
			Spec:    SpikeArrestSpec("bufferSize: 9", "key: {ref: request.queryparam.k}"),
			Options: []gateway.Option{gateway.WithMaxWaiting(1)},
		})
		g.Expect("200 200", "/hello?k=a", "/hello?k=b")
		g.Begin("/hello?k=a")
		g.AwaitWaiting(1)
		g.Expect("429", "/hello?k=b")
	})
}

func TestQuotaIsRefunded(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{
			Spec: `
x-a127-services:
  q: {provider: volos-quota-memory, options: {timeUnit: hour, allow: 3}}
  sa: {provider: volos-spikearrest-memory, options: {bufferSize: 1}}
paths:
  /hello: {x-a127-apply: {q: {}, sa: {}}, get: {parameters: [{name: n, in: query, type: integer}]}}
`,
		})
		first := g.Send("/hello").Header
		for name, want := range map[string]string{
			"X-RateLimit-Limit":     "3",
			"X-RateLimit-Remaining": "2",
			"X-RateLimit-Reset":     "3600",
			"RateLimit-Policy":      `"q";q=3;w=3600, "sa";q=1;w=1`,
			"RateLimit":             `"q";r=2;t=3600, "sa";r=0;t=1`,
		} {
			ExpectHeader(t, first, name, want)
		}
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
			g := Start(t, transport, Config{
				Spec:    SpikeArrestSpec("", "key: "+key),
				Options: append(WithHelper(careless), gateway.WithMaxBody(9)),
			})
			g.Expect("200 413", `POST /hello|={"id":12}`, `POST /hello|={"id":123}`)
			chunked := g.Dial().Write(RawRequest("POST /hello", "Transfer-Encoding: chunked") + "a\r\n0123456789\r\n0\r\n\r\n")
			Equal(t, "chunked", chunked.Read().Status, 413)
			Equal(t, "forwarded", g.LastForwarded().Content, `{"id":12}`)
		}
	})
}
