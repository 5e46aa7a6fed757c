package concurrency

import (
	"math"
	"time"
)

// The controller learns a back end's limit, one round of requests at a time.
//
// By Little's law, a back end that answers N requests in flight at r times its
// baseline, the latency with no queue, is kept busy by N/r of them. The limit is
// held somewhat above that, so it rises while latency stays near the baseline.
//
// Latency alone cannot tell a queue from work that has become slower. So a large
// rise starts a probe: a round at a limit too low for any queue. If latency falls,
// there was a queue. If not, the work is slower, and the limit goes back. Only a
// probe raises the baseline, which therefore cannot drift up under overload.
// Failures are tested in the same way: a lower limit stays only if it ends them.
const (
	initialLimit = 8
	headroom     = 1.5 // the limit, as a multiple of what keeps the back end busy
	idleRatio    = 1.2 // latency up to this multiple of the baseline shows no queue
	queueRatio   = 1.8 // latency above this multiple starts a probe

	// The most that one round multiplies the limit by.
	startGrowth    = 4     // until the limit has first caught up with the load
	usualGrowth    = 2     // after that
	cautiousGrowth = 1.001 // after failures; each round squares it
	maxShrink      = 0.67  // with no probe, of the highest limit since the last

	probeShare     = 0.7 // a probe's limit, as a share of what keeps the back end busy
	minProbeLimit  = 2
	minCheckPeriod = 4 * time.Second
	checkPeriod    = 20 // in latencies, at least
	failureRetest  = time.Minute
)

// controller is not safe for concurrent use.
type controller struct {
	minLimit, maxLimit float64
	limit              float64
	peakLimit          float64
	growth             float64
	settled            bool // the limit has stopped its first rise

	meter meter
	last  measurement // of the latest round that was not a probe
	// The limit grows by the baseline, and falls by the floor: the least latency of
	// the last probe. That is higher while other gateways keep the queue filled.
	baseline       estimate
	floor          estimate
	usualFailures  estimate // the share of failures that load does not cause
	retestFailures time.Time
	suspicious     bool // the latest round was above queueRatio

	probe         probe
	nextCheck     time.Time
	checkingUntil time.Time // until then, the last check counts as recent
	flatChecks    int       // in a row that did not lower the latency
}

// probe is an experiment with a lower limit. The zero value is none.
type probe struct {
	kind       roundKind
	isCheck    bool     // it came with the clock, so other gateways probe too
	conclusive bool     // if latency does not fall, the work is slower
	previous   estimate // the latency before this step
	least      estimate // of its steps' latencies
}

// load is the gate's state.
type load struct {
	demand     int  // requests in flight or waiting
	overloaded bool // it has refused some lately
}

func newController(minLimit, maxLimit int) *controller {
	c := &controller{growth: startGrowth}
	c.setBounds(minLimit, maxLimit)
	c.startRound(initialLimit)
	return c
}

func (c *controller) setBounds(minLimit, maxLimit int) {
	c.minLimit = float64(minLimit)
	c.maxLimit = float64(maxLimit)
	c.setLimit(c.limit)
}

func (c *controller) setLimit(limit float64) {
	c.limit = min(max(limit, c.minLimit), c.maxLimit)
	c.peakLimit = max(c.peakLimit, c.limit)
}

func (c *controller) startRound(limit float64) {
	before := c.limit
	c.setLimit(limit)
	c.settled = c.settled || c.limit <= before
	c.meter.startRound(c.probe.kind, c.limit, c.limit-before)
}

func (c *controller) hasBaseline() bool { return c.baseline.count > 0 }

// ratio returns the latest latency as a multiple of another.
func (c *controller) ratio(to estimate) float64 { return math.Exp(max(c.last.latency.mean-to.mean, 0)) }

// limitAt returns the limit that suits the back end if unqueued is its latency with no queue.
func (c *controller) limitAt(unqueued estimate) float64 {
	return headroom*c.last.inFlight/c.ratio(unqueued) + 1
}

// mayHaveCapacity says whether nothing shows that the back end has a queue.
func (c *controller) mayHaveCapacity() bool {
	return c.probe.kind == usualRound && (!c.hasBaseline() || !c.meter.isAbove(c.last.latency, c.baseline, headroom))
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
	if onTime && c.probe.kind != failureProbe {
		c.startLatencyProbe(now, true)
		c.checkingUntil = c.nextCheck.Add(period / 4)
	}
}

// observe notes how a request ended.
func (c *controller) observe(now time.Time, t ticket, s sample, l load) {
	c.meter.record(t, s)
	if !c.meter.round.isComplete(now) && !c.isObvious() {
		return
	}
	m := c.meter.endRound(c.limit)
	answered := m.latency.count > 0
	if !answered {
		m.latency = c.last.latency
		m.typicalLatency = c.last.typicalLatency
	} else if !c.hasBaseline() {
		c.setFirstBaseline()
	}
	switch {
	case m.mostTimedOut: // the latency is unknown, and too long
		c.endProbe(min(c.limit, m.inFlight) / 2)
	case !answered && m.inFlight <= minProbeLimit: // the back end is down, and will start cold
		c.growth = startGrowth
		c.endProbe(max(c.limit/2, initialLimit))
	case c.probe.kind == failureProbe:
		c.endFailureProbe(m)
	case c.probe.kind == latencyProbe && answered:
		c.endLatencyProbe(m)
	case c.probe.kind == latencyProbe:
		c.endProbe(c.last.limit)
	default:
		c.last = m
		c.adjust(now, l, answered)
	}
}

// isObvious says whether a round's result is beyond doubt before it is complete.
func (c *controller) isObvious() bool {
	r := &c.meter.round
	switch {
	case !c.hasBaseline() || r.latency.count < minProbeRound || c.probe.kind == latencyProbe:
		return false
	case c.probe.kind == failureProbe:
		return r.failedAt.count > c.rarerFailures()*float64(r.size)
	}
	return r.limited && c.meter.isFarAbove(r.latency.estimate(), c.floor, queueRatio)
}

func (c *controller) setFirstBaseline() {
	latency, roseWithLoad := c.meter.round.unloadedLatency()
	c.baseline = estimate{latency.mean, latency.count / 2}
	c.floor = c.baseline
	if roseWithLoad {
		c.growth = idleRatio
	}
}

// adjust acts on a round that was not a probe.
func (c *controller) adjust(now time.Time, l load, answered bool) {
	m := c.last
	if now.After(c.retestFailures) { // what was usual may have come with a load that rose slowly
		c.retestFailures = now.Add(failureRetest)
		c.usualFailures = estimate{count: failureRound}
	}
	if areMoreFailures(m.failures, c.usualFailures) && m.inFlight >= minProbeLimit {
		c.probe = probe{kind: failureProbe}
		c.startRound(0.97*min(m.failedAt, c.limit) - 0.7) // just below where they began
		return
	}
	if m.failures.mean < c.usualFailures.mean || !l.overloaded {
		c.usualFailures.merge(m.failures, 4*failureRound)
	}
	if !answered {
		c.startRound(c.limit)
		return
	}
	c.refineBaseline(m.latency, l)
	wasSuspicious := c.suspicious
	c.suspicious = m.limited && c.meter.isAbove(m.latency, c.floor, queueRatio)
	if c.suspicious && (wasSuspicious || c.meter.isFarAbove(m.latency, c.floor, queueRatio)) {
		c.startLatencyProbe(now, false)
		return
	}
	limit := min(c.nextLimit(l), c.growth*c.limit)
	if c.growth < usualGrowth {
		c.growth = min(c.growth*c.growth, usualGrowth)
	}
	c.startRound(limit)
}

// refineBaseline lowers a baseline that is too high, and makes a rough one exact.
func (c *controller) refineBaseline(latency estimate, l load) {
	switch {
	case c.meter.isAbove(c.baseline, latency, 1):
		c.baseline.merge(latency, latency.count/2)
		c.floor = c.baseline
	case !c.meter.isAbove(latency, c.baseline, 1) && c.baseline.count < c.meter.exactCount() && !l.overloaded:
		c.baseline.merge(estimate{latency.mean, latency.count / 2}, c.baseline.count)
		c.floor = c.baseline
	case c.baseline.mean < latency.mean && latency.mean < c.floor.mean:
		c.floor = latency
	}
}

// nextLimit moves half way to the limit that suits, since one round is noisy.
func (c *controller) nextLimit(l load) float64 {
	m := c.last
	idle := c.ratio(c.baseline) < idleRatio
	mayBeIdle := idle || !l.overloaded && !c.meter.isAbove(m.latency, c.baseline, 1)
	if m.limited && mayBeIdle {
		limit := max(headroom*m.inFlight+1, c.limit)
		if idle {
			limit = max(limit, float64(l.demand))
		}
		return limit
	}
	c.growth = min(c.growth, usualGrowth)
	if higher := c.limitAt(c.baseline); higher > c.limit {
		return (c.limit + higher) / 2
	}
	queued := l.overloaded || c.meter.isAbove(m.latency, c.baseline, idleRatio)
	if idle || !queued || m.inFlight < c.limit/2 {
		return c.limit
	}
	return min(max((c.limit+c.limitAt(c.floor))/2, maxShrink*c.peakLimit), c.limit)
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
	drained := c.ratio(p.least) > headroom && (p.conclusive || p.isCheck)
	switch {
	case !above && !below:
		c.baseline.merge(p.least, c.meter.exactCount())
	case below, drained:
		c.baseline = p.least
	case p.conclusive && fall < idleRatio: // the work is slower
		c.baseline = p.least
		c.growth = startGrowth
	default:
		c.endInconclusiveProbe(fall)
		return
	}
	c.floor = c.baseline
	c.flatChecks = 0
	c.endProbe(c.limitAt(c.baseline))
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

// rarerFailures is the share below which a probe has ended the failures.
func (c *controller) rarerFailures() float64 {
	return c.usualFailures.mean + (c.last.failures.mean-c.usualFailures.mean)/4
}

func (c *controller) endFailureProbe(m measurement) {
	half := max(math.Floor(c.last.inFlight/2), minProbeLimit, c.minLimit)
	switch {
	case m.failures.mean <= c.rarerFailures():
		c.growth = cautiousGrowth
		c.endProbe(c.limit)
	case c.limit >= half+1:
		c.startRound(half)
	default:
		c.usualFailures = c.last.failures
		c.usualFailures.merge(m.failures, failureRound)
		c.endProbe(c.last.limit)
	}
}

func (c *controller) endProbe(limit float64) {
	c.probe = probe{}
	c.peakLimit = 0
	c.startRound(limit)
}
