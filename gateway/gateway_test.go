package gateway_test

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/services"
)

var quiet = gateway.WithLogger(slog.New(slog.DiscardHandler))

func TestLoadErrorListsEveryProblem(t *testing.T) {
	path := Project(t, "swagger.yaml", Header+"paths:\n  /a: {get: {}}\n  /b: {get: {}}\n")
	_, err := gateway.Load(path, quiet)
	failure, ok := errors.AsType[*gateway.LoadError](err)
	if !ok || len(failure.Problems) != 2 || !strings.HasPrefix(err.Error(), path+":4: GET /a has no target") {
		t.Errorf("got %v", err)
	}
}

func TestGatewayIsAHandler(t *testing.T) {
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL.Path) }))
	defer backend.Close()
	path := Project(t, "swagger.yaml", Header+"x-a127-services: {o: {provider: volos-oauth-redis}}\npaths: {/a: {get: {security: [o]}}}")
	gw, err := gateway.Load(path, quiet, gateway.WithUpstream(backend.URL+"/v1"), gateway.WithoutService("o"))
	Must(t, err)
	defer gw.Close()
	front := httptest.NewServer(gw)
	defer front.Close()
	_, body := Get(t, front.URL+"/a")
	Equal(t, "the back end's path", body, "/v1/a")
}

// tally is a provider that counts requests in state that it keeps.
type tally struct {
	state  *tallyState
	closed *atomic.Int64
}

type tallyState struct {
	atomic.Int64
	closed *atomic.Int64
}

func (s *tallyState) Close() error {
	s.closed.Add(1)
	return nil
}

func (p *tally) Start(host services.Host) {
	p.state = services.Keep(host, "", func() *tallyState { return &tallyState{closed: p.closed} })
}
func (p *tally) Policy(services.Options, services.Use) services.Policy { return p }
func (*tally) Describe() string                                        { return "counts" }

func (p *tally) Apply(call *services.Call) services.Verdict {
	if call.Key == "panic" {
		panic("on purpose")
	}
	return services.Verdict{Header: []services.Field{{Name: "X-Count", Value: fmt.Sprint(p.state.Add(1), "\r\n")}}}
}

func TestAProviderOfOnesOwn(t *testing.T) {
	var closed atomic.Int64
	provider := services.Provider{
		Name:  "tally",
		Keyed: true,
		Open:  func(services.Options) services.Service { return &tally{closed: &closed} },
	}
	path := Project(t, "swagger.yaml", Header+`
x-a127-services: {t: {provider: tally}}
paths: {/: {get: {x-a127-apply: {t: {key: {ref: request.querystring}}}}}}`)
	gw, err := gateway.Load(path, quiet, gateway.WithProvider(provider), gateway.AsMiddleware())
	Must(t, err)
	get := func(target string) string {
		response := httptest.NewRecorder()
		gw.Middleware(http.NotFoundHandler()).ServeHTTP(response, httptest.NewRequest(http.MethodGet, target, nil))
		return fmt.Sprint(response.Code, response.Header()["X-Count"], closed.Load())
	}
	Equal(t, "first", get("/"), "404 [1  ] 0")
	Equal(t, "a panic", get("/?panic"), "500 [] 0")
	Must(t, gw.Reload())
	Equal(t, "after a reload", get("/"), "404 [2  ] 0")
	gw.Close()
	Equal(t, "after Close", get("/"), "503 [] 1")
}

func TestAWaitOutlastsTheApplicationsTimeouts(t *testing.T) {
	path := Project(t, "swagger.yaml", Header+`
x-a127-services: {sa: {provider: volos-spikearrest-memory, options: {allow: 1, bufferSize: 1}}}
paths: {/: {post: {x-a127-apply: [sa]}}}`)
	gw, err := gateway.Load(path, quiet, gateway.AsMiddleware())
	Must(t, err)
	defer gw.Close()
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	app := httptest.NewUnstartedServer(gw.Middleware(echo))
	app.Config.ReadTimeout = 400 * time.Millisecond
	app.Config.WriteTimeout = 400 * time.Millisecond
	app.Start()
	defer app.Close()
	for range 2 {
		response, err := app.Client().Post(app.URL, "text/plain", strings.NewReader("whole"))
		Must(t, err)
		body, err := io.ReadAll(response.Body)
		Must(t, errors.Join(err, response.Body.Close()))
		Equal(t, "body", string(body), "whole")
	}
}
