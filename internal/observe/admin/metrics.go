package admin

import (
	"github.com/prometheus/client_golang/prometheus"
)

// Every label's values come from the spec or from a short fixed list, never
// from a request.

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sluice_"+name, help, labels, nil)
}

var (
	decisionsDesc = describe("policy_decisions_total",
		"Requests that a policy passed at once, delayed and then passed, or refused.", "policy", "outcome")
	dryRunsDesc = describe("policy_dry_run_total",
		"Requests that a policy in a dry run would have delayed or refused.", "policy", "outcome")
	continuedDesc = describe("policy_continued_total", "Requests that a policy refused and continueOnError let go on.", "policy")
	abandonedDesc = describe("policy_abandoned_total", "Requests that left a buffer without a verdict.", "policy")
	depthDesc     = describe("policy_queue_depth", "Requests that wait in a policy's buffers.", "policy")
	keysDesc      = describe("policy_live_keys", "Keys that a policy holds in memory.", "policy")
	overflowDesc  = describe("policy_overflow_total",
		"Times that a key was given the overflow bucket because maxKeys were live.", "policy")
	concurrencyLimitDesc = describe("concurrency_limit",
		"How many requests a concurrency policy lets be in flight, learned or fixed.", "policy", "upstream")
	concurrencyInFlightDesc = describe("concurrency_in_flight", "Requests in flight under a concurrency policy.", "policy", "upstream")

	storeDesc    = describe("store_up", "Whether a policy's Redis store answers.", "policy")
	requestsDesc = describe("requests_total", "Responses, by status.", "code")
	reloadsDesc  = describe("reloads_total", "Reloads, by result.", "result")
	reloadOKDesc = describe("last_reload_successful", "Whether the spec on disk was the one serving after the last load.")
	droppedDesc  = describe("access_log_dropped_total", "Lines that the access log lost.")

	inFlightDesc         = describe("upstream_in_flight", "Requests in flight to an upstream.", "upstream")
	maxInFlightDesc      = describe("upstream_max_in_flight", "The most requests that may be in flight to an upstream.", "upstream")
	instanceUpDesc       = describe("upstream_instance_up", "Whether an upstream's instance is healthy.", "upstream", "host")
	instanceInFlightDesc = describe("upstream_instance_in_flight", "Requests in flight to an upstream's instance.", "upstream", "host")

	waitBuckets     = []float64{.001, .005, .01, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300}
	upstreamBuckets = []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60}
)

func newWaitTimes(policy string) prometheus.Histogram {
	return prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:        "sluice_policy_wait_seconds",
		Help:        "How long the delayed requests waited.",
		Buckets:     waitBuckets,
		ConstLabels: prometheus.Labels{"policy": policy},
	})
}

func newUpstreamTimes() *prometheus.HistogramVec {
	return prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "sluice_upstream_duration_seconds",
		Help:    "Time until an upstream began its answer, or failed.",
		Buckets: upstreamBuckets,
	}, []string{"upstream"})
}

func newUpstreamCodes() *prometheus.CounterVec {
	return prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "sluice_upstream_responses_total",
		Help: "Forwarded requests, by status. It includes the gateway's own 502 and 504.",
	}, []string{"upstream", "code"})
}
