package concurrency_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services/concurrency"
)

func limitSpec(options string) string {
	return "x-a127-services:\n  shield: {provider: sluice-concurrency, options: {" + options + "}}\n" +
		"x-a127-apply: {shield: {}}\n" + CatchAllSpec
}

// holdingBackend holds each request for /hold until the test lets one go.
type holdingBackend struct{ letGo chan struct{} }

func newHoldingBackend() holdingBackend { return holdingBackend{make(chan struct{})} }

func (b holdingBackend) wait(r *http.Request) {
	select {
	case <-b.letGo:
	case <-r.Context().Done():
	}
}

func (b holdingBackend) serve(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case "/hold":
		b.wait(r)
	case "/events", "/download":
		if r.URL.Path == "/events" {
			w.Header().Set("Content-Type", "text/event-stream")
		}
		fmt.Fprint(w, "begun")
		_ = http.NewResponseController(w).Flush()
		b.wait(r)
	case "/upload":
		_, _ = io.Copy(io.Discard, r.Body)
	case "/broken":
		panic(http.ErrAbortHandler)
	}
	fmt.Fprint(w, "ok")
}

func stateOf(g *Gateway) concurrency.State {
	generation := g.Engine.Acquire()
	defer generation.Release()
	var sum concurrency.State
	for _, service := range generation.Services {
		for _, state := range service.ConcurrencyStates() {
			sum.Limit += state.Limit
			sum.InFlight += state.InFlight
		}
	}
	return sum
}

func awaitInFlight(t *testing.T, g *Gateway, count int) {
	t.Helper()
	Eventually(t, fmt.Sprint(count, " are in flight"), func() bool { return stateOf(g).InFlight == count })
}

func TestRefusal(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		backend := newHoldingBackend()
		g := Start(t, transport, Config{Spec: limitSpec("limit: 1, bufferSize: 0"), Backend: backend.serve})
		held := g.Begin("/hold")
		awaitInFlight(t, g, 1)
		refusal := g.Send("/")
		Equal(t, "status", refusal.Status, 503)
		ExpectHeader(t, refusal.Header, "Retry-After", "1")
		Contains(t, refusal.Body, "policies.ratelimit.ConcurrencyViolation")
		backend.letGo <- struct{}{}
		Equal(t, "the held request", held.Read().Status, 200)
		for range 50 { // a place is free before its client has the answer
			g.Expect("200 502", "/", "POST /broken")
		}
	})
}

func TestAPlaceIsFreedHoweverTheRequestEnds(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		spec := limitSpec("limit: 1, maxWait: 1m") + "  /checked: {get: {parameters: [{name: n, in: query, type: integer}]}}\n"
		g := Start(t, transport, Config{Spec: spec, Backend: newHoldingBackend().serve})
		g.Expect("400 200", "/checked?n=x", "/")

		events := g.Begin("/events")
		events.ReadUntil("begun")
		g.Expect("200", "/")

		download := g.Begin("/download")
		download.ReadUntil("begun")
		impatient := g.Begin("/")
		g.AwaitWaiting(1)
		impatient.Close()
		g.AwaitWaiting(0)
		patient := g.Begin("/")
		g.AwaitWaiting(1)
		Must(t, g.Reload(spec))
		download.Close()
		Equal(t, "after a reload and a hang-up", patient.Read().Status, 200)
		awaitInFlight(t, g, 0)
	})
}

func TestALimitForEachClient(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		spec := limitSpec("limit: {ref: request.header.limit}, key: {ref: request.header.user}, bufferSize: 0")
		g := Start(t, transport, Config{Spec: spec, Backend: newHoldingBackend().serve})
		g.Begin("/hold", "User: a", "Limit: 1")
		awaitInFlight(t, g, 1)
		g.Expect("503 200 200 500 500", "/|User: a|Limit: 1", "/|User: a|Limit: 2", "/|User: b|Limit: 1", "/|User: b", "/|Limit: many")
	})
}

func TestPriorityOnAnEntry(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		backend := newHoldingBackend()
		spec := limitSpec("limit: 1, bufferSize: 1, maxWait: 1m") + "  /pay: {get: {x-a127-apply: {shield: {priority: 5}}}}\n"
		g := Start(t, transport, Config{Spec: spec, Backend: backend.serve})
		g.Begin("/hold")
		awaitInFlight(t, g, 1)
		ordinary := g.Begin("/")
		g.AwaitWaiting(1)
		urgent := g.Begin("/pay")
		Equal(t, "the ordinary request", ordinary.Read().Status, 503)
		backend.letGo <- struct{}{}
		Equal(t, "the urgent request", urgent.Read().Status, 200)
	})
}

func TestSlowClientsHoldNoPlaceOfALearnedLimit(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: limitSpec("maxLimit: 1, bufferSize: 0"), Backend: newHoldingBackend().serve})
		servedMeanwhile := func(what string) {
			Eventually(t, "a request passes beside "+what, func() bool {
				g.Clock.Advance(100 * time.Millisecond)
				return g.Send("/").Status == 200
			})
		}
		upload := g.Begin("POST /upload", "Content-Length: 100000")
		awaitInFlight(t, g, 1)
		servedMeanwhile("a slow upload")
		Equal(t, "the upload", upload.Write(strings.Repeat("x", 100_000)).Read().Status, 200)

		g.Begin("/download").ReadUntil("begun")
		servedMeanwhile("a long download")
		Equal(t, "in flight", stateOf(g).InFlight, 1)
	})
}

func TestADryRunHoldsNothingUp(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		backend := newHoldingBackend()
		g := Start(t, transport, Config{Spec: limitSpec("limit: 1, dryRun: true"), Backend: backend.serve})
		held := g.Begin("/hold")
		awaitInFlight(t, g, 1)
		g.Expect("200 200", "/", "/")
		backend.letGo <- struct{}{}
		held.Read()
		g.Clock.Advance(time.Millisecond)
		awaitInFlight(t, g, 0)
	})
}

func TestAReloadKeepsWhatWasLearned(t *testing.T) {
	g := Start(t, Fast, Config{Spec: limitSpec("minLimit: 30")})
	g.Expect("200", "/")
	Must(t, g.Reload(limitSpec("")))
	Equal(t, "the limit", stateOf(g).Limit, 30)
	Must(t, g.Reload(limitSpec("maxLimit: 20")))
	Equal(t, "the limit within new bounds", stateOf(g).Limit, 20)
}

func TestBadOptions(t *testing.T) {
	g := Start(t, Fast, Config{Spec: limitSpec("")})
	for options, want := range map[string]string{
		"limit: 0":                 "write auto, or a whole number",
		"limit: some":              "write auto, or a whole number",
		"key: {ref: client.ip}":    "use fairBy to share it",
		"minLimit: 9, maxLimit: 3": "above maxLimit",
	} {
		err := g.Reload(limitSpec(options))
		Contains(t, fmt.Sprint(err), "swagger.yaml:", want)
	}
}
