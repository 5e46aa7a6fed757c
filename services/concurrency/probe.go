package concurrency

import (
	"math"
	"time"
)

const (
	probeShare     = 0.7 // a probe's limit, as a share of what keeps the back end busy
	minProbeLimit  = 2
	minCheckPeriod = 4 * time.Second
	checkPeriod    = 20 // in latencies, at least
)

// probe is an experiment with a lower limit. The zero value is none.
type probe struct {
	kind       roundKind
	isCheck    bool     // it came with the clock, so other gateways probe too
	conclusive bool     // if latency does not fall, the work is slower
	previous   estimate // the latency before this step
	least      estimate // of its steps' latencies
}

// refused notes a refusal. While there are refusals, the baseline is checked at
// each multiple of a period on the wall clock. All the gateways before one back
// end thus probe together, and its queue drains.
func (c *controller) refused(now time.Time) {
	if !c.hasBaseline() || now.Before(c.nextCheck) {
		return
	}
	period := minCheckPeriod
	for period < checkPeriod*c.last.typicalLatency {
		period *= 2
	}
	onTime := now.Sub(c.nextCheck) < period/4
	c.nextCheck = now.Truncate(period).Add(period)
	if onTime && c.settled && c.probe.kind != failureProbe {
		c.startLatencyProbe(now, true)
		c.checkingUntil = c.nextCheck.Add(period / 4)
	}
}

// startLatencyProbe cuts the limit, by two thirds at most. Under lasting overload,
// latency that does not fall may be other gateways' doing, until checks agree.
func (c *controller) startLatencyProbe(now time.Time, isCheck bool) {
	m := c.last
	conclusive := now.After(c.checkingUntil) || isCheck && c.flatChecks >= 2
	c.probe = probe{kind: latencyProbe, isCheck: isCheck, conclusive: conclusive, previous: m.latency}
	c.suspicious = false
	c.growth = min(c.growth, usualGrowth)
	c.startRound(max(probeShare*m.inFlight/c.ratio(c.baseline), m.inFlight/3, minProbeLimit))
}

func (c *controller) endLatencyProbe(m measurement) {
	p := &c.probe
	fall := math.Exp(p.previous.mean - m.latency.mean)
	p.previous = m.latency
	if p.least.count == 0 || m.latency.mean < p.least.mean {
		p.least = m.latency
	}
	above := c.meter.isAbove(p.least, c.baseline, 1)
	below := c.meter.isAbove(c.baseline, p.least, 1)
	stillFalling := below && fall > idleRatio || above && fall > headroom
	if stillFalling && c.limit >= max(minProbeLimit, c.minLimit)+1 {
		c.startRound(max(m.inFlight/2, minProbeLimit))
		return
	}
	drained := c.ratio(p.least) > headroom
	switch {
	case !above && !below:
		c.baseline.merge(p.least, c.meter.exactCount())
	case below, p.conclusive, drained && p.isCheck:
		c.baseline = p.least
	default:
		c.endInconclusiveProbe(fall)
		return
	}
	c.flatChecks = 0
	limit := c.limitAt(c.baseline)
	if above && !drained { // the work is slower, and the back end may bear much more of it
		c.baseline.merge(estimate{c.last.latency.mean, p.least.count}, p.least.count)
		limit = max(c.limitAt(c.baseline), c.last.limit)
		c.growth = startGrowth
		c.settled = false
	}
	c.floor = c.baseline
	c.endProbe(limit)
}

// endInconclusiveProbe keeps the baseline, and raises no limit.
func (c *controller) endInconclusiveProbe(fall float64) {
	if c.probe.isCheck {
		c.flatChecks++
		if fall > math.Sqrt(idleRatio) {
			c.flatChecks = 0
		}
	}
	c.floor = c.probe.least
	c.endProbe(min(c.limitAt(c.floor), c.last.limit))
}

func (c *controller) endFailureProbe(m measurement) {
	half := max(math.Floor(c.last.inFlight/2), minProbeLimit, c.minLimit)
	switch {
	case m.failures.mean <= c.failures.target():
		c.failures.recent = m.failures
		c.growth = cautiousGrowth
		c.endProbe(c.limit)
	case c.limit >= half+1 && c.failures.areMany():
		c.startRound(half)
	default:
		c.failures.acceptAsUsual(m.failures)
		c.growth = max(c.growth, usualGrowth)
		c.endProbe(max(c.last.limit, c.peakLimit))
	}
}

func (c *controller) endProbe(limit float64) {
	c.probe = probe{}
	c.peakLimit = 0
	c.startRound(limit)
}
