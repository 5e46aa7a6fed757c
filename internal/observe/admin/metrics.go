package admin

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// Every label's values come from the spec or from a short fixed list, never
// from a request.

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sluice_"+name, help, labels, nil)
}

var (
	decisionsDesc = describe("policy_decisions_total", "Requests that a policy passed at once, delayed and then passed, or refused.", "policy", "outcome")
	dryRunsDesc   = describe("policy_dry_run_total", "Requests that a policy in a dry run would have delayed or refused.", "policy", "outcome")
	continuedDesc = describe("policy_continued_total", "Requests that a policy refused and continueOnError let go on.", "policy")
	abandonedDesc = describe("policy_abandoned_total", "Requests that left a buffer without a verdict.", "policy")
	depthDesc     = describe("policy_queue_depth", "Requests that wait in a policy's buffers.", "policy")
	keysDesc      = describe("policy_live_keys", "Keys that a policy holds in memory.", "policy")
	overflowDesc  = describe("policy_overflow_total", "Times that a key was given the overflow bucket because maxKeys were live.", "policy")
	storeDesc     = describe("store_up", "Whether a policy's Redis store answers.", "policy")
	requestsDesc  = describe("requests_total", "Responses, by status.", "code")
	reloadsDesc   = describe("reloads_total", "Reloads, by result.", "result")
	reloadOKDesc  = describe("last_reload_successful", "Whether the spec on disk was the one serving after the last load.")
	droppedDesc   = describe("access_log_dropped_total", "Lines that the access log lost.")

	waitBuckets     = []float64{.001, .005, .01, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300}
	upstreamBuckets = []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60}
)

// Finished implements pipeline.Observer.
func (a *Admin) Finished(x *pipeline.Exchange) {
	if x.Status < len(a.statuses) {
		a.statuses[x.Status].Add(1)
	}
	if x.UpstreamTime > 0 {
		host := x.Operation.Upstream.URL.Host
		a.upstreamTimes.WithLabelValues(host).Observe(x.UpstreamTime.Seconds())
		a.upstreamCodes.WithLabelValues(host, strconv.Itoa(x.Status)).Inc()
	}
}

// collector reads the counters when it is scraped, so a request pays for one
// atomic addition.
type collector struct{ *Admin }

// Describe is empty, since the policies change with a reload.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	send := func(desc *prometheus.Desc, kind prometheus.ValueType, value int64, labels ...string) {
		if metric, err := prometheus.NewConstMetric(desc, kind, float64(value), labels...); err == nil {
			out <- metric
		}
	}
	const counter, gauge = prometheus.CounterValue, prometheus.GaugeValue
	for status := range c.statuses {
		if count := c.statuses[status].Load(); count > 0 {
			send(requestsDesc, counter, count, strconv.Itoa(status))
		}
	}
	c.mu.Lock()
	reloads, failures, ok := c.reloads, c.failures, c.problems == 0
	c.mu.Unlock()
	send(reloadsDesc, counter, reloads, "success")
	send(reloadsDesc, counter, failures, "failure")
	send(reloadOKDesc, gauge, number(ok))
	if c.Dropped != nil {
		send(droppedDesc, counter, c.Dropped())
	}
	generation := c.Engine.Acquire()
	if generation == nil {
		return
	}
	defer generation.Release()
	for _, s := range generation.Services {
		m := c.meter(s.Name)
		for _, outcome := range []pipeline.Outcome{pipeline.Passed, pipeline.Delayed, pipeline.Refused} {
			if send(decisionsDesc, counter, m.decisions[outcome].Load(), s.Name, outcome.String()); outcome != pipeline.Passed {
				send(dryRunsDesc, counter, m.dryRuns[outcome].Load(), s.Name, outcome.String())
			}
		}
		send(continuedDesc, counter, m.decisions[pipeline.Continued].Load(), s.Name)
		send(abandonedDesc, counter, m.decisions[pipeline.Abandoned].Load(), s.Name)
		send(depthDesc, gauge, m.waiting.Load(), s.Name)
		m.waits.Collect(out)
		if reporter, ok := s.Instance.(services.Reporter); ok {
			report := reporter.Report()
			send(keysDesc, gauge, report.Keys, s.Name)
			if send(overflowDesc, counter, report.Overflowed, s.Name); report.Store != "" {
				send(storeDesc, gauge, number(!report.StoreDown), s.Name)
			}
		}
	}
}

func number(truth bool) int64 {
	if truth {
		return 1
	}
	return 0
}
