package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/helpers"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func withHelper(fn helpers.Func) []gateway.Option {
	registry := helpers.NewRegistry()
	registry.Register("h", "f", fn)
	return []gateway.Option{gateway.WithHelpers(registry)}
}

func TestOptions(t *testing.T) {
	const h = "/hello"
	onBothLanes(t, func(t lane) {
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
			t.start(setup{spec: hello(c.options, c.entry)}).expect(c.want, c.steps...)
		}
	})
}

func TestLevels(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: `
x-a127-services:
  sa: {` + arrest + `, options: {rate: 1pm}}
  out: {` + arrest + `, options: {rate: 4pm, useEffectiveCount: true}}
x-a127-apply: {sa: {}}
x-a127-upstream: {apply: {out: {}}}
paths:
  /inner: {x-a127-apply: {sa: {rate: 1ps}}, get: {}}
  /keyed: {get: {x-a127-apply: {sa: {key: {ref: request.header.k}, rate: 1ps}}}}
  /off: {get: {x-a127-apply: {sa: {enabled: false}}}}
`})
		g.expect("200 429 200", "/inner", "/inner", "1s", "/inner")
		g.expect("429 200", "1s", "/keyed|k: own", "/keyed") // with no key, both levels mean one bucket
		g.expect("200 429", "/off", "/off")                  // the upstream's policy counted only what was forwarded
	})
}

func TestEqualKeysDoNotSwitchALimitOff(t *testing.T) {
	onBothLanes(t, func(t lane) {
		for _, lax := range []string{"dryRun", "continueOnError"} {
			g := t.start(setup{spec: hello("rate: 1pm", "key: {ref: request.header.k}, "+lax+": true") + "x-a127-apply: {sa: {}}\n"})
			g.expect("200 429", "/hello", "/hello")
		}
	})
}

func TestNoSpellingGetsAFreshQuota(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: catchAll + "x-a127-services: {q: {provider: volos-quota-memory}}\nx-a127-apply: [q]\n"})
		g.expect("200 429 429 429 200", "/report", "/REPORT/", "/%52eport;a", "/x/../report?b", "/other")
	})
}

func TestBuffer(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: hello("allow: 1, bufferSize: 4", "")})
		g.expect("200", "/hello?0")
		var queue []*client
		for i, request := range [][]string{{"/hello?1"}, {"POST /hello?2", "=small"}, {"POST /hello?3", "=" + strings.Repeat("x", 1<<20+20_000)}, {"POST /hello?4", "=kept"}} {
			queue = append(queue, g.begin(request[0], request[1:]...))
			g.waitFor(int64(i + 1))
		}
		full := g.send("/hello?5")
		Equal(t, "a full buffer", fmt.Sprint(full.status, full.header["Retry-After"]), "429 [1]")
		queue[1].Close()
		queue[2].Close()
		g.waitFor(2)
		for _, next := range []*client{queue[0], queue[3]} {
			g.clock.Advance(time.Second)
			Equal(t, "status", next.read().status, 200)
		}
		Equal(t, "forwarded", g.targets()+" "+g.last().body, "/hello?0 /hello?1 /hello?4 kept")
	})
}

func TestWaitingIsCappedForTheProcess(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: hello("bufferSize: 9", "key: {ref: request.queryparam.k}"), options: []gateway.Option{gateway.WithMaxWaiting(1)}})
		g.expect("200 200", "/hello?k=a", "/hello?k=b")
		g.begin("/hello?k=a")
		g.waitFor(1)
		g.expect("429", "/hello?k=b")
	})
}

func TestQuotaIsRefunded(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: `
x-a127-services:
  q: {provider: volos-quota-memory, options: {timeUnit: hour, allow: 3}}
  sa: {` + arrest + `, options: {bufferSize: 1}}
paths:
  /hello: {x-a127-apply: {q: {}, sa: {}}, get: {parameters: [{name: n, in: query, type: integer}]}}
`})
		first := g.send("/hello").header
		Equal(t, "headers", fmt.Sprint(first["X-Ratelimit-Limit"], first["X-Ratelimit-Remaining"], first["X-Ratelimit-Reset"], first["Ratelimit-Policy"], first["Ratelimit"]),
			`[3] [2] [3600] ["q";q=3;w=3600, "sa";q=1;w=1] ["q";r=2;t=3600, "sa";r=0;t=1]`)
		leaver := g.begin("/hello")
		g.waitFor(1)
		Equal(t, "left after a refusal", g.send("/hello").header.Get("X-RateLimit-Remaining"), "1")
		leaver.Close()
		g.waitFor(0)
		g.expect("400 200 200 429", "1s", "/hello?n=x", "1s", "/HELLO/", "1s", "/hello?n=1", "1s", "//hello")
		Contains(t, g.send("/hello").body, "QuotaViolation", "3 per hour")
	})
}

func TestBodyPastTheLimit(t *testing.T) {
	onBothLanes(t, func(t lane) {
		careless := func(r *helpers.Request) (string, error) {
			body, _ := r.Body()
			return string(body), nil
		}
		for _, key := range []string{"{ref: request.body.id}", "{helper: h, function: f}"} {
			g := t.start(setup{spec: hello("", "key: "+key), options: append(withHelper(careless), gateway.WithMaxBody(9))})
			g.expect("200 413", `POST /hello|={"id":12}`, `POST /hello|={"id":123}`)
			chunked := g.dial().write(message("POST /hello", "Transfer-Encoding: chunked") + "a\r\n0123456789\r\n0\r\n\r\n")
			Equal(t, "chunked", chunked.read().status, 413)
			Equal(t, "forwarded", g.last().body, `{"id":12}`)
		}
	})
}

func TestHelperAffectsOnlyItsOwnRequest(t *testing.T) {
	onBothLanes(t, func(t lane) {
		kept, unblock := make(chan string, 10), make(chan struct{})
		g := t.start(setup{spec: hello("", "key: {helper: h, function: f}"), options: withHelper(func(r *helpers.Request) (string, error) {
			switch r.Query("do") {
			case "panic":
				panic("on purpose")
			case "fail":
				return "", errors.New("no tenant")
			case "block":
				<-unblock
			}
			kept <- r.Header("X-Name")
			return r.Header("X-Name"), nil
		})})
		blocked := g.begin("/hello?do=block", "X-Name: blocked")
		c := g.dial()
		for _, step := range []struct {
			query, name string
			status      int
		}{{"", "first", 200}, {"?do=panic", "x", 500}, {"?do=fail", "x", 500}, {"", "other", 200}} {
			got := c.write(message("/hello"+step.query, "X-Name: "+step.name)).read()
			if got.status != step.status || strings.Contains(got.body, "purpose") {
				t.Errorf("%s: got %+v", step.query, got)
			}
		}
		close(unblock)
		Equal(t, "the blocked request", blocked.read().status, 200)
		Equal(t, "strings that were kept", <-kept+" "+<-kept, "first other")
		Contains(t, g.log.String(), "on purpose", "no tenant", "h.f")
	})
}

func TestClientAddress(t *testing.T) {
	onBothLanes(t, func(t lane) {
		from := func(hops string) string { return "/hello|X-Forwarded-For: " + hops }
		spec := hello("rate: 1pm", "key: {ref: client.ip}")
		g := t.start(setup{spec: spec})
		g.expect("200 429", from("192.0.2.1")+"|X_Forwarded_For: 1|Forwarded: for=x|X-Forwarded-Proto: https", from("192.0.2.2"))
		header := g.last().Header
		Equal(t, "untrusted", fmt.Sprint(header["X-Forwarded-For"], header["X-Forwarded-Proto"], header["X-Forwarded-Host"], header["X_forwarded_for"], header["Forwarded"]), "[127.0.0.1] [http] [gateway] [] []")

		g = t.start(setup{spec: spec, options: []gateway.Option{gateway.WithTrustedProxies(netip.MustParsePrefix("127.0.0.0/8"))}})
		g.expect("200 429 429 200 429 200", from("192.0.2.1"), from("198.51.100.1, 192.0.2.1:80, 127.0.0.2"), from("::ffff:192.0.2.1"),
			from("2001:db8::1"), from("[2001:db8::2]:443"), from("x")+"|X-Forwarded-For: 2001:db8:1::1|X-Forwarded-Proto: https")
		header = g.last().Header
		Equal(t, "trusted", fmt.Sprint(header["X-Forwarded-For"], header["X-Forwarded-Proto"]), "[x, 2001:db8:1::1, 127.0.0.1] [https]")
	})
}

func TestControllers(t *testing.T) {
	onBothLanes(t, func(t lane) {
		controller := func(w http.ResponseWriter, r *http.Request) {
			if r.PathValue("id") == "panic" {
				panic("on purpose")
			}
			if err := gateway.Apply(r, "q", gateway.Override{Key: r.PathValue("id"), Weight: 2}); err != nil {
				gateway.WriteError(w, r, err)
				return
			}
			request := gateway.RequestOf(r)
			fmt.Fprint(w, r.URL.Path, " ", request.Var("ratelimit.sa.used.count"), " ", request.Var("ratelimit.q.used.count"))
		}
		g := t.start(setup{options: []gateway.Option{gateway.WithController("c", "get", http.HandlerFunc(controller))}, spec: `
x-a127-services:
  sa: {` + arrest + `, options: {burst: 4}}
  q: {provider: volos-quota-memory, options: {allow: 3}}
paths:
  /items/{id}: {x-swagger-router-controller: c, x-a127-apply: {sa: {}}, get: {}, post: {}}
`})
		Equal(t, "body", g.send("/x/../items/a").body, "/items/a 1 2")
		refused := g.send("/items/a")
		Contains(t, fmt.Sprint(refused.status, refused.header["Retry-After"], refused.body), "429 [60]", "QuotaViolation")
		g.expect("500 200 429", "/items/panic", "POST /items/a", "/items/b")
		Equal(t, "forwarded", g.targets(), "/items/a")
	})
}

func TestWhatCodeMayApply(t *testing.T) {
	t.Parallel()
	controller := func(w http.ResponseWriter, r *http.Request) {
		weight, _ := strconv.ParseInt(r.URL.RawQuery, 10, 64)
		if err := gateway.Apply(r, r.PathValue("service"), gateway.Override{Weight: weight}); err != nil {
			gateway.WriteError(w, r, err)
		}
	}
	g := start(t, true, setup{options: []gateway.Option{gateway.WithController("c", "get", http.HandlerFunc(controller)), gateway.WithoutService("skipped")}, spec: `
x-a127-services:
  sa: {` + arrest + `, options: {rate: 10pm}}
  q: {provider: volos-quota-memory, options: {allow: 10}}
  skipped: {` + arrest + `}
  off: {` + arrest + `, options: {enabled: false}}
  broken: {` + arrest + `, options: {rate: 10px}}
paths:
  /{service}: {x-swagger-router-controller: c, get: {x-a127-apply: {q: {enabled: false}}}}
`})
	for _, service := range []string{"/sa?", "/q?"} {
		g.expect("429 429 200 429 200", service+"11", service+"9223372036854775807", service+"10", "59s", service+"1", "1s", service+"1")
		Contains(t, g.send(service+"-1").body, "Invalid message weight value -1")
	}
	g.expect("200 200 200 200 500 500", "/skipped", "/skipped", "/off", "/off", "/broken", "/undeclared")
}
