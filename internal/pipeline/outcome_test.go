package pipeline_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services"
)

// witness is a user's provider that reports how each request ended.
type witness chan string

func (w witness) Policy(services.Options, services.Use) services.Policy { return w }
func (witness) Start(services.Host)                                     {}
func (witness) Describe() string                                        { return "watches" }
func (w witness) Apply(*services.Call) services.Verdict                 { return services.Verdict{Observer: w} }

func (w witness) Done(outcome services.Outcome) {
	ends := []string{"not forwarded", "answered", "failed", "timed out", "left"}
	w <- fmt.Sprint(outcome.Request.Path(), " ", ends[outcome.End], " ", outcome.Status, " ", outcome.Latency)
}

func TestAProviderLearnsHowARequestEnded(t *testing.T) {
	const spec = `x-a127-services: {w: {provider: witness}}
x-a127-apply: {w: {}}
paths:
  /work: {get: {parameters: [{name: n, in: query, type: integer}]}}
  /broken: {post: {}}
  /frozen: {get: {}}
  /late: {get: {x-a127-upstream: {timeout: 20ms}}}
  /socket: {get: {}}
`
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		ended := make(witness, 10)
		provider := services.Provider{Name: "witness", Open: func(services.Options) services.Service { return ended }}
		started := make(chan *Gateway, 1)
		arrived := make(chan struct{}, 10)
		backend := func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case "/work":
				(<-started).Clock.Advance(time.Second)
				w.WriteHeader(http.StatusTeapot)
			case "/broken":
				panic(http.ErrAbortHandler)
			case "/socket":
				conn, _, _ := http.NewResponseController(w).Hijack()
				t.Cleanup(func() { conn.Close() })
				fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
			default:
				arrived <- struct{}{}
				<-r.Context().Done()
			}
		}
		g := Start(t, transport, Config{Spec: spec, Backend: backend, Options: []gateway.Option{gateway.WithProvider(provider)}})
		started <- g
		frozen := g.Begin("/frozen")
		<-arrived
		frozen.Close()
		Equal(t, "a hang-up", <-ended, "/frozen left 499 0s")
		g.Expect("418 400 502 504", "/work", "/work?n=x", "POST /broken", "/late")
		g.Begin("/socket", "Connection: Upgrade", "Upgrade: websocket").ReadUntil("\r\n\r\n")
		for _, want := range []string{
			"/work answered 418 1s",
			"/work not forwarded 400 0s",
			"/broken failed 502 0s",
			"/late timed out 504 0s",
			"/socket answered 101 0s",
		} {
			Equal(t, "the outcome", <-ended, want)
		}
	})
}
