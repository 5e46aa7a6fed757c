package spikearrest_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

// policyFile configures a spike arrest by an Apigee policy with the given XML elements.
func policyFile(elements string) Config {
	return Config{
		Spec:  SpikeArrestSpec("policy: p.xml", ""),
		Files: []string{"p.xml", `<SpikeArrest name="Spike Arrest-1">` + elements + `</SpikeArrest>`},
	}
}

// Each smoothing figure in the a127 and Apigee manuals, to the nanosecond.
func TestManualsIntervals(t *testing.T) {
	const weighted = `<Identifier ref="request.header.ID"/><MessageWeight ref="request.header.weight"/>`
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for _, c := range []struct {
			Config
			interval time.Duration
		}{
			{policyFile("<Rate>5ps</Rate><UseEffectiveCount>false</UseEffectiveCount>"), 200 * time.Millisecond},
			{policyFile("<Rate>10ps</Rate>"), 100 * time.Millisecond},
			{policyFile("<Rate>100ps</Rate>"), 10 * time.Millisecond},
			{policyFile("<Rate>12pm</Rate>"), 5 * time.Second},
			{policyFile("<Rate>30pm</Rate>"), 2 * time.Second},
			{policyFile("<Rate>10pm</Rate>" + weighted), 12 * time.Second},
			{policyFile("<Rate>12pm</Rate>" + weighted), 10 * time.Second},
			{policyFile(`<Rate ref="request.header.runtime_rate"/>`), time.Second/30 + 1},
			{Config{Spec: SpikeArrestSpec("", "")}, time.Second},
			{Config{Spec: SpikeArrestSpec("timeUnit: minutes, allow: 10", "weight: 2, allow: 12")}, 10 * time.Second},
		} {
			const request = "/hello|weight: 2|runtime_rate: 30ps"
			Start(t, transport, c.Config).Expect("200 429 200 429", request, (c.interval - 1).String(), request, "1ns", request, request)
		}
	})
}

func TestManualsWindows(t *testing.T) {
	const window = "<UseEffectiveCount>true</UseEffectiveCount>"
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for elements, passes := range map[string]int{
			"<Rate>12pm</Rate>": 12,
			`<Rate>42pm</Rate><Identifier ref="developer.id"/>`:                                          42,
			`<Rate>10pm</Rate><MessageWeight ref="request.header.weight"/>`:                              5,
			`<Rate>12pm</Rate><Identifier ref="client_id"/><MessageWeight ref="request.header.weight"/>`: 6,
		} {
			g := Start(t, transport, policyFile(elements+window))
			request := "/hello|weight: 2"
			g.Expect(strings.Repeat("200 ", passes)+"429", slices.Repeat([]string{request}, passes+1)...)
			g.Expect("429 200", "59.999s", request, "1ms", request)
		}
	})
}

func TestManualsCustomRate(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		const fast = "/hello|custom_rate: 10ps"
		g := Start(t, transport, policyFile(`<Rate ref="request.header.custom_rate">1pm</Rate>`))
		g.Expect("200 429 429 200 429 200", "/hello", "99ms", fast, "1ms", "/hello", fast, "59s", "/hello", "1s", "/hello")
		Contains(t, g.Send("/hello", "custom_rate: 10ps").Body, "Allowed rate : 10ps")
		Contains(t, g.Send("/hello", "custom_rate: fast").Body, "InvalidAllowedRate", "Invalid spike arrest rate fast.")

		g = Start(t, transport, policyFile(`<Rate ref="request.header.custom_rate"/>`))
		Contains(t, g.Send("/hello").Body, "policies.ratelimit.FailedToResolveSpikeArrestRate",
			"Failed to resolve Spike Arrest Rate reference request.header.custom_rate in SpikeArrest policy Spike Arrest-1")
	})
}
