package e2e

import (
	"fmt"
	"math/rand/v2"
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
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

// The simulator, given the gateway's own log and no helper's input, must decide
// every request as the gateway did.
func TestSimulatorAgreesWithTheGateway(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for seed := range uint64(8) {
			random := rand.New(rand.NewPCG(seed, 8))
			spec := fmt.Sprintf(`
x-a127-services:
  q:
    provider: volos-quota-memory
    options: {allow: 25, key: {ref: client.ip}, exempt: {value: {ref: request.header.who}, in: [secret0]}}
  sa:
    provider: volos-spikearrest-memory
    options:
      rate: {ref: request.header.r, default: 2ps}
      burst: %d
      useEffectiveCount: %v
      bufferSize: %d
      fairBy: {ref: request.header.who}
      priority: {ref: request.header.priority}
paths:
  /items/{id}:
    x-a127-apply: {q: {}, sa: {key: {helper: h, function: f}, weight: {ref: request.queryparam.w}}}
    get: {parameters: [{name: w, in: query, type: integer, minimum: 1}]}
`, 1+random.IntN(3), seed%2 == 0, random.IntN(5))
			var written Buffer
			log, err := accesslog.Open("-", &written, nil)
			Must(t, err)
			options := WithHelper(func(r *helpers.Request) (string, error) { return r.Param("id"), nil })
			g := Start(t, transport, Config{
				Spec: spec,
				Options: append(options, func(c *compile.Config) {
					c.Observers = []pipeline.Observer{log}
					c.Mask = mask.New("").AppendKey
				}),
			})
			sent := 0
			settle := func() {
				Eventually(t, "every request is logged or waits", func() bool {
					return strings.Count(written.String(), "\n")+int(g.Waiting()) == sent
				})
			}
			for range 60 {
				// Slots lie on a grid of 250 ms, so each release has a step of its own.
				g.Clock.Advance(250 * time.Millisecond)
				settle()
				sent++
				target := fmt.Sprintf("/items/secret%d?w=%d", random.IntN(2), random.IntN(4))
				who := fmt.Sprint("who: secret", random.IntN(3))
				rate := []string{"r: ", "r: 4ps"}[random.IntN(2)]
				priority := fmt.Sprint("priority: ", random.IntN(3)-1)
				g.Begin(target, who, rate, priority)
				settle()
			}
			for g.Waiting() > 0 {
				g.Clock.Advance(250 * time.Millisecond)
				settle()
			}
			log.Close()
			if strings.Contains(written.String(), "secret") || strings.Contains(written.String(), "127.0.0.1") {
				t.Fatalf("a key is in the log:\n%.600s", written.String())
			}
			replayExactly(t, g.SpecPath, options, written.String(), sent)
		}
	})
}

func replayExactly(t *testing.T, path string, options []gateway.Option, log string, count int) {
	var config compile.Config
	options[0](&config)
	sim, err := simulate.New(path, config)
	Must(t, err)
	sim.OnMissing = func(policy, what string) { t.Errorf("%s lacks %s", policy, what) }
	sim.Finished = func(r *simulate.Request, x *pipeline.Exchange) {
		status := x.Reply.Status
		if x.State == pipeline.Admitted {
			status = 200
		}
		count--
		if status != r.Status || (x.Waited > 0) != (r.Waited > 0) {
			t.Errorf("at %v the gateway gave %d after %v, and the simulator %d after %v", r.Time.Sub(Epoch), r.Status, r.Waited, status, x.Waited)
		}
	}
	_, err = simulate.Read([]simulate.Log{{Reader: strings.NewReader(log)}}, simulate.DefaultReorder, sim.Offer)
	Must(t, err)
	sim.Finish()
	Equal(t, "requests that were not replayed", count, 0)
}
