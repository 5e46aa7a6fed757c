package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func policy(elements string) setup {
	return setup{spec: hello("policy: p.xml", ""), files: []string{"p.xml", `<SpikeArrest name="Spike Arrest-1">` + elements + `</SpikeArrest>`}}
}

// Each smoothing figure in the a127 and Apigee manuals, to the nanosecond.
func TestManualsIntervals(t *testing.T) {
	const weighted = `<Identifier ref="request.header.ID"/><MessageWeight ref="request.header.weight"/>`
	onBothLanes(t, func(t lane) {
		for _, c := range []struct {
			setup
			interval time.Duration
		}{
			{policy("<Rate>5ps</Rate><UseEffectiveCount>false</UseEffectiveCount>"), 200 * ms},
			{policy("<Rate>10ps</Rate>"), 100 * ms},
			{policy("<Rate>100ps</Rate>"), 10 * ms},
			{policy("<Rate>12pm</Rate>"), 5 * time.Second},
			{policy("<Rate>30pm</Rate>"), 2 * time.Second},
			{policy("<Rate>10pm</Rate>" + weighted), 12 * time.Second},
			{policy("<Rate>12pm</Rate>" + weighted), 10 * time.Second},
			{policy(`<Rate ref="request.header.runtime_rate"/>`), time.Second/30 + 1},
			{setup{spec: hello("", "")}, time.Second},
			{setup{spec: hello("timeUnit: minutes, allow: 10", "weight: 2, allow: 12")}, 10 * time.Second},
		} {
			const request = "/hello|weight: 2|runtime_rate: 30ps"
			t.start(c.setup).expect("200 429 200 429", request, (c.interval - 1).String(), request, "1ns", request, request)
		}
	})
}

func TestManualsWindows(t *testing.T) {
	const window = "<UseEffectiveCount>true</UseEffectiveCount>"
	onBothLanes(t, func(t lane) {
		for elements, passes := range map[string]int{
			"<Rate>12pm</Rate>": 12,
			`<Rate>42pm</Rate><Identifier ref="developer.id"/>`:                                          42,
			`<Rate>10pm</Rate><MessageWeight ref="request.header.weight"/>`:                              5,
			`<Rate>12pm</Rate><Identifier ref="client_id"/><MessageWeight ref="request.header.weight"/>`: 6,
		} {
			g, request := t.start(policy(elements+window)), "/hello|weight: 2"
			g.expect(strings.Repeat("200 ", passes)+"429", slices.Repeat([]string{request}, passes+1)...)
			g.expect("429 200", "59.999s", request, "1ms", request)
		}
	})
}

func TestManualsCustomRate(t *testing.T) {
	onBothLanes(t, func(t lane) {
		const fast = "/hello|custom_rate: 10ps"
		g := t.start(policy(`<Rate ref="request.header.custom_rate">1pm</Rate>`))
		g.expect("200 429 429 200 429 200", "/hello", "99ms", fast, "1ms", "/hello", fast, "59s", "/hello", "1s", "/hello")
		Contains(t, g.send("/hello", "custom_rate: 10ps").body, "Allowed rate : 10ps")
		Contains(t, g.send("/hello", "custom_rate: fast").body, "InvalidAllowedRate", "Invalid spike arrest rate fast.")

		g = t.start(policy(`<Rate ref="request.header.custom_rate"/>`))
		Contains(t, g.send("/hello").body, "policies.ratelimit.FailedToResolveSpikeArrestRate",
			"Failed to resolve Spike Arrest Rate reference request.header.custom_rate in SpikeArrest policy Spike Arrest-1")
	})
}
