package pipeline_test

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/helpers"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestHelperAffectsOnlyItsOwnRequest(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		kept := make(chan string, 10)
		unblock := make(chan struct{})
		g := Start(t, transport, Config{
			Spec: SpikeArrestSpec("", "key: {helper: h, function: f}"),
			Options: WithHelper(func(r *helpers.Request) (string, error) {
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
			}),
		})
		blocked := g.Begin("/hello?do=block", "X-Name: blocked")
		c := g.Dial()
		for _, step := range []struct {
			query, name string
			status      int
		}{{"", "first", 200}, {"?do=panic", "x", 500}, {"?do=fail", "x", 500}, {"", "other", 200}} {
			got := c.Write(RawRequest("/hello"+step.query, "X-Name: "+step.name)).Read()
			if got.Status != step.status || strings.Contains(got.Body, "purpose") {
				t.Errorf("%s: got %+v", step.query, got)
			}
		}
		close(unblock)
		Equal(t, "the blocked request", blocked.Read().Status, 200)
		Equal(t, "strings that were kept", <-kept+" "+<-kept, "first other")
		Contains(t, g.Log.String(), "on purpose", "no tenant", "h.f")
	})
}

func TestControllers(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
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
		g := Start(t, transport, Config{
			Options: []gateway.Option{gateway.WithController("c", "get", http.HandlerFunc(controller))},
			Spec: `
x-a127-services:
  sa: {provider: volos-spikearrest-memory, options: {burst: 4}}
  q: {provider: volos-quota-memory, options: {allow: 3}}
paths:
  /items/{id}: {x-swagger-router-controller: c, x-a127-apply: {sa: {}}, get: {}, post: {}}
`,
		})
		Equal(t, "body", g.Send("/x/../items/a").Body, "/items/a 1 2")
		refused := g.Send("/items/a")
		Contains(t, fmt.Sprint(refused.Status, refused.Header["Retry-After"], refused.Body), "429 [60]", "QuotaViolation")
		g.Expect("500 200 429", "/items/panic", "POST /items/a", "/items/b")
		Equal(t, "forwarded", g.ForwardedURIs(), "/items/a")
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
	g := Start(t, Fast, Config{
		Options: []gateway.Option{gateway.WithController("c", "get", http.HandlerFunc(controller)), gateway.WithoutService("skipped")},
		Spec: `
x-a127-services:
  sa: {provider: volos-spikearrest-memory, options: {rate: 10pm}}
  q: {provider: volos-quota-memory, options: {allow: 10}}
  skipped: {provider: volos-spikearrest-memory}
  off: {provider: volos-spikearrest-memory, options: {enabled: false}}
  broken: {provider: volos-spikearrest-memory, options: {rate: 10px}}
paths:
  /{service}: {x-swagger-router-controller: c, get: {x-a127-apply: {q: {enabled: false}}}}
`,
	})
	for _, service := range []string{"/sa?", "/q?"} {
		g.Expect("429 429 200 429 200", service+"11", service+"9223372036854775807", service+"10", "59s", service+"1", "1s", service+"1")
		Contains(t, g.Send(service+"-1").Body, "Invalid message weight value -1")
	}
	g.Expect("200 200 200 200 500 500", "/skipped", "/skipped", "/off", "/off", "/broken", "/undeclared")
}
