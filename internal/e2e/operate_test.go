package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/observe/accesslog"
	"github.com/sluice-gateway/sluice/internal/observe/mask"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/simulate"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestReloadKeepsBucketsAndQueues(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: hello("rate: 1pm, bufferSize: 1", "")})
		g.expect("200", "/hello")
		waiter := g.begin("/hello")
		g.waitFor(1)
		if g.reload("paths: [") == nil {
			t.Error("a bad file was loaded")
		}
		Must(t, g.reload(hello("rate: 6pm, bufferSize: 1", "")))
		g.expect("429", "9s", "/hello")
		g.clock.Advance(time.Second)
		Equal(t, "the waiter, at the new rate", waiter.read().status, 200)

		waiter = g.begin("/hello")
		g.waitFor(1)
		Must(t, g.reload(quota("allow: 2, timeUnit: day", "")))
		g.expect("200", "10s", "/hello")
		Equal(t, "the waiter of a service that is gone", waiter.read().status, 200)
		Must(t, g.reload(quota("allow: 3, timeUnit: hour", "")))
		g.expect("200 200 429 200", "/hello", "/hello", "/hello", "1h", "/hello")
	})
}

func TestReloadChangesADefaultRate(t *testing.T) {
	t.Parallel()
	spec := func(rate string) string {
		return hello("rate: {ref: request.header.r, default: "+rate+"}, bufferSize: 2", "")
	}
	g := start(t, true, setup{spec: spec("1pm")})
	g.expect("200", "/hello")
	plain := g.begin("/hello")
	g.waitFor(1)
	own := g.begin("/hello", "r: 2pm")
	g.waitFor(2)
	Must(t, g.reload(spec("1ps")))
	g.clock.Advance(time.Second)
	Equal(t, "the waiter with no rate of its own", plain.read().status, 200)
	g.clock.Advance(29 * time.Second)
	Equal(t, "waiting", g.engine.Room.Waiting(), 1)
	g.clock.Advance(time.Second)
	Equal(t, "the waiter with one", own.read().status, 200)
}

func TestReloadLengthensAQuotasWindow(t *testing.T) {
	t.Parallel()
	for rolling, want := range map[string]string{"true": "429 429 429 200", "false": "429 200 429 429"} {
		g := start(t, true, setup{spec: quota("rollingWindow: "+rolling, "")})
		g.expect("200", "/hello")
		Must(t, g.reload(quota("timeUnit: hour, rollingWindow: "+rolling, "")))
		g.expect(want, "/hello", "10m", "/hello", "49m", "/hello", "1m", "/hello")
	}
}

func TestADrainThatRunsOutAnswersUploads(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: hello("", "key: {ref: request.body.id}") + "  /plain: {post: {}}\n"})
		var uploads []*client
		for _, target := range []string{"POST /hello", "POST /plain"} {
			for _, length := range []string{"30", "300000"} {
				// The answer to the first request shows that the second's bytes have been taken in.
				c := g.dial().write(message("/absent") + message(target, "Content-Length: "+length) + "{")
				Equal(t, "status", c.read().status, 404)
				uploads = append(uploads, c)
			}
		}
		Eventually(t, "net/http serves its share", func() bool { return g.server.Active() == map[bool]int64{true: 2, false: 4}[t.fast] })
		over, cancel := context.WithCancel(t.Context())
		cancel()
		g.server.Drain(over)
		for _, c := range uploads {
			Contains(t, c.rest(), " 503 ", "ShuttingDown")
		}
	})
}

func TestDrain(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: hello("bufferSize: 2", "") + "  /slow: {get: {}}\n", backend: func(_ http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/slow" {
				<-r.Context().Done()
			}
		}})
		idle, slow := g.begin("/hello"), g.begin("/slow")
		idle.read()
		served := g.begin("/hello")
		g.waitFor(1)
		late := g.begin("/hello")
		g.waitFor(2)
		Eventually(t, "the slow one is forwarded", func() bool { return len(g.requests()) == 2 })
		ctx, timeUp := context.WithCancel(t.Context())
		drained := make(chan struct{})
		go func() {
			g.server.Drain(ctx)
			close(drained)
		}()
		Equal(t, "an idle connection", idle.rest(), "")
		if conn, err := net.Dial("tcp", g.address); err == nil {
			conn.Close()
			t.Error("it still accepts")
		}
		g.clock.Advance(time.Second)
		Contains(t, served.rest(), " 200 ", "Connection: close")
		timeUp()
		Contains(t, late.rest(), " 503 ", "ShuttingDown")
		Contains(t, slow.rest(), " 503 ", "ShuttingDown")
		<-drained
	})
}

// The simulator, given the gateway's own log and no helper's input, must decide
// every request as the gateway did.
func TestSimulatorAgreesWithTheGateway(t *testing.T) {
	onBothLanes(t, func(t lane) {
		for seed := range uint64(8) {
			random := rand.New(rand.NewPCG(seed, 8))
			spec := fmt.Sprintf(`
x-a127-services:
  q: {provider: volos-quota-memory, options: {allow: 25, key: {ref: client.ip}, exempt: {value: {ref: request.header.who}, in: [secret0]}}}
  sa: {%s, options: {rate: {ref: request.header.r, default: 2ps}, burst: %d, useEffectiveCount: %v, bufferSize: %d, fairBy: {ref: request.header.who}}}
paths:
  /items/{id}:
    x-a127-apply: {q: {}, sa: {key: {helper: h, function: f}, weight: {ref: request.queryparam.w}}}
    get: {parameters: [{name: w, in: query, type: integer, minimum: 1}]}
`, arrest, 1+random.IntN(3), seed%2 == 0, random.IntN(5))
			var written Buffer
			log, err := accesslog.Open("-", &written, nil)
			Must(t, err)
			options := withHelper(func(r *helpers.Request) (string, error) { return r.Param("id"), nil })
			g := t.start(setup{spec: spec, options: append(options, func(c *compile.Config) {
				c.Observers, c.Mask = []pipeline.Observer{log}, mask.New("").Key
			})})
			sent := 0
			settle := func() {
				Eventually(t, "every request is logged or waits", func() bool {
					return strings.Count(written.String(), "\n")+int(g.engine.Room.Waiting()) == sent
				})
			}
			for ; sent < 60; settle() {
				// Slots lie on a grid of 250 ms, so each release has a step of its own.
				g.clock.Advance(250 * ms)
				settle()
				sent++
				g.begin(fmt.Sprintf("/items/secret%d?w=%d", random.IntN(2), random.IntN(4)), fmt.Sprint("who: secret", random.IntN(3)), "r: "+[]string{"", "4ps"}[random.IntN(2)])
			}
			for g.engine.Room.Waiting() > 0 {
				g.clock.Advance(250 * ms)
				settle()
			}
			if log.Close(); strings.Contains(written.String(), "secret") || strings.Contains(written.String(), "127.0.0.1") {
				t.Fatalf("a key is in the log:\n%.600s", written.String())
			}
			replayExactly(t.T, g.path, options, written.String(), sent)
		}
	})
}

func replayExactly(t *testing.T, path string, options []gateway.Option, log string, count int) {
	var config compile.Config
	options[0](&config)
	sim, err := simulate.New(path, config)
	Must(t, err)
	sim.Lacks = func(policy, what string) { t.Errorf("%s lacks %s", policy, what) }
	sim.Finished = func(r *simulate.Request, x *pipeline.Exchange) {
		status := x.Reply.Status
		if x.State == pipeline.Admitted {
			status = 200
		}
		if count--; status != r.Status || (x.Waited > 0) != (r.Waited > 0) {
			t.Errorf("at %v the gateway gave %d after %v, and the simulator %d after %v", r.Time.Sub(epoch), r.Status, r.Waited, status, x.Waited)
		}
	}
	_, err = simulate.Read([]simulate.Log{{Reader: strings.NewReader(log)}}, simulate.DefaultReorder, sim.Offer)
	Must(t, err)
	sim.Finish()
	Equal(t, "requests that were not replayed", count, 0)
}
