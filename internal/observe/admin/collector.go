package admin

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/concurrency"
)

// collector reads the counters when it is scraped, so a request pays for one
// atomic addition.
type collector struct{ *Admin }

// Describe is empty, since the policies change with a reload.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	c.collectGateway(out)
	for _, upstream := range c.Engine.UpstreamReports() {
		collectUpstream(out, upstream)
	}
	generation := c.Engine.Acquire()
	if generation == nil {
		return
	}
	defer generation.Release()
	for _, service := range generation.Services {
		collectMeter(out, service.Name, c.meter(service.Name))
		if reporter, ok := service.Instance.(services.Reporter); ok {
			collectStore(out, service.Name, reporter)
		}
		collectConcurrency(out, service.Name, service.ConcurrencyStates())
	}
}

func (c collector) collectGateway(out metricSink) {
	for status := range c.statuses {
		if count := c.statuses[status].Load(); count > 0 {
			out.counter(requestsDesc, count, strconv.Itoa(status))
		}
	}
	reloads := c.reloadStats()
	out.counter(reloadsDesc, reloads.successes, "success")
	out.counter(reloadsDesc, reloads.failures, "failure")
	out.gauge(reloadOKDesc, oneIf(reloads.lastProblems == 0))
	if c.Dropped != nil {
		out.counter(droppedDesc, c.Dropped())
	}
}

func collectUpstream(out metricSink, upstream engine.UpstreamReport) {
	out.gauge(inFlightDesc, upstream.InFlight, upstream.Name)
	out.gauge(maxInFlightDesc, upstream.MaxInFlight, upstream.Name)
	for _, instance := range upstream.Instances {
		out.gauge(instanceUpDesc, oneIf(instance.Healthy), upstream.Name, instance.Host)
		out.gauge(instanceInFlightDesc, instance.InFlight, upstream.Name, instance.Host)
	}
}

func collectMeter(out metricSink, policy string, m *meter) {
	for _, outcome := range []pipeline.Outcome{pipeline.Passed, pipeline.Delayed, pipeline.Refused} {
		out.counter(decisionsDesc, m.decisions[outcome].Load(), policy, outcome.String())
		if outcome != pipeline.Passed {
			out.counter(dryRunsDesc, m.dryRuns[outcome].Load(), policy, outcome.String())
		}
	}
	out.counter(continuedDesc, m.decisions[pipeline.Continued].Load(), policy)
	out.counter(abandonedDesc, m.decisions[pipeline.Abandoned].Load(), policy)
	out.gauge(depthDesc, m.waiting.Load(), policy)
	m.waits.Collect(out)
}

func collectConcurrency(out metricSink, policy string, states map[string]concurrency.State) {
	for upstream, state := range states {
		out.gauge(concurrencyLimitDesc, int64(state.Limit), policy, upstream)
		out.gauge(concurrencyInFlightDesc, int64(state.InFlight), policy, upstream)
	}
}

func collectStore(out metricSink, policy string, reporter services.Reporter) {
	report := reporter.Report()
	out.gauge(keysDesc, report.Keys, policy)
	out.counter(overflowDesc, report.Overflowed, policy)
	if report.Store != "" {
		out.gauge(storeDesc, oneIf(!report.StoreDown), policy)
	}
}

// metricSink takes the metrics of one scrape.
type metricSink chan<- prometheus.Metric

func (s metricSink) counter(desc *prometheus.Desc, value int64, labels ...string) {
	s.send(desc, prometheus.CounterValue, value, labels)
}

func (s metricSink) gauge(desc *prometheus.Desc, value int64, labels ...string) {
	s.send(desc, prometheus.GaugeValue, value, labels)
}

func (s metricSink) send(desc *prometheus.Desc, kind prometheus.ValueType, value int64, labels []string) {
	if metric, err := prometheus.NewConstMetric(desc, kind, float64(value), labels...); err == nil {
		s <- metric
	}
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}
