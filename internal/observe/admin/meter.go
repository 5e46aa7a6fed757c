package admin

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

const outcomeCount = int(pipeline.Abandoned) + 1

// historyLength is the number of seconds that the page's charts show.
const historyLength = 300

// meter counts one service's decisions. It outlives reloads.
type meter struct {
	decisions [outcomeCount]atomic.Int64
	dryRuns   [outcomeCount]atomic.Int64
	waiting   atomic.Int64
	waits     prometheus.Histogram
	refused   heavyHitters

	// The Admin's lock guards these.
	history    []sample // one for each second, the oldest first
	lastTotals sample
}

// sample counts passed, delayed and refused requests, and those that a dry run
// would have refused. The page reads them in that order.
type sample [4]int64

func (m *meter) Waiting(change int64) { m.waiting.Add(change) }

func (m *meter) Decided(x *pipeline.Exchange, r *pipeline.Result) {
	if r.Step.DryRun() {
		m.dryRuns[r.Outcome].Add(1)
		m.decisions[pipeline.Passed].Add(1)
	} else {
		if r.Outcome == pipeline.Delayed {
			m.waits.Observe(r.Waited.Seconds())
		}
		m.decisions[r.Outcome].Add(1)
	}
	if r.Outcome == pipeline.Refused {
		client := clientCount{key: clientKey(x, r), address: x.Client()}
		if x.Plan.LogClients {
			client.id = x.ClientID()
		}
		m.refused.add(client)
	}
}

// clientKey is the policy's key or, if that does not tell clients apart, the client's address.
func clientKey(x *pipeline.Exchange, r *pipeline.Result) string {
	if r.Key == services.DefaultKey || r.Key == "" || !r.Step.Key.FromRequest() {
		return pipeline.AddressKey(x.ClientIP())
	}
	return r.Key
}

func (m *meter) totals() sample {
	return sample{
		m.decisions[pipeline.Passed].Load() + m.decisions[pipeline.Continued].Load(),
		m.decisions[pipeline.Delayed].Load(),
		m.decisions[pipeline.Refused].Load(),
		m.dryRuns[pipeline.Refused].Load(),
	}
}

// recordSample adds to the history what was counted since the last call.
func (m *meter) recordSample() {
	totals := m.totals()
	var change sample
	for i := range totals {
		change[i] = totals[i] - m.lastTotals[i]
	}
	m.lastTotals = totals
	if len(m.history) == historyLength {
		m.history = m.history[1:]
	}
	m.history = append(m.history, change)
}
