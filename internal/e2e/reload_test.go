package e2e

import (
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestReloadKeepsBucketsAndQueues(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: SpikeArrestSpec("rate: 1pm, bufferSize: 1", "")})
		g.Expect("200", "/hello")
		waiter := g.Begin("/hello")
		g.AwaitWaiting(1)
		if g.Reload("paths: [") == nil {
			t.Error("a bad file was loaded")
		}
		Must(t, g.Reload(SpikeArrestSpec("rate: 6pm, bufferSize: 1", "")))
		g.Expect("429", "9s", "/hello")
		g.Clock.Advance(time.Second)
		Equal(t, "the waiter, at the new rate", waiter.Read().Status, 200)

		waiter = g.Begin("/hello")
		g.AwaitWaiting(1)
		Must(t, g.Reload(QuotaSpec("allow: 2, timeUnit: day", "")))
		g.Expect("200", "10s", "/hello")
		Equal(t, "the waiter of a service that is gone", waiter.Read().Status, 200)
		Must(t, g.Reload(QuotaSpec("allow: 3, timeUnit: hour", "")))
		g.Expect("200 200 429 200", "/hello", "/hello", "/hello", "1h", "/hello")
	})
}

func TestReloadChangesADefaultRate(t *testing.T) {
	t.Parallel()
	spec := func(rate string) string {
		return SpikeArrestSpec("rate: {ref: request.header.r, default: "+rate+"}, bufferSize: 2", "")
	}
	g := Start(t, Fast, Config{Spec: spec("1pm")})
	g.Expect("200", "/hello")
	plain := g.Begin("/hello")
	g.AwaitWaiting(1)
	own := g.Begin("/hello", "r: 2pm")
	g.AwaitWaiting(2)
	Must(t, g.Reload(spec("1ps")))
	g.Clock.Advance(time.Second)
	Equal(t, "the waiter with no rate of its own", plain.Read().Status, 200)
	g.Clock.Advance(29 * time.Second)
	Equal(t, "waiting", g.Waiting(), 1)
	g.Clock.Advance(time.Second)
	Equal(t, "the waiter with one", own.Read().Status, 200)
}

func TestReloadLengthensAQuotasWindow(t *testing.T) {
	t.Parallel()
	for rolling, want := range map[string]string{"true": "429 429 429 200", "false": "429 200 429 429"} {
		g := Start(t, Fast, Config{Spec: QuotaSpec("rollingWindow: "+rolling, "")})
		g.Expect("200", "/hello")
		Must(t, g.Reload(QuotaSpec("timeUnit: hour, rollingWindow: "+rolling, "")))
		g.Expect(want, "/hello", "10m", "/hello", "49m", "/hello", "1m", "/hello")
	}
}
