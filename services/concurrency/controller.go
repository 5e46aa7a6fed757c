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
)

// controller is not safe for concurrent use.
type controller struct {
	minLimit, maxLimit float64
	limit              float64
	peakLimit          float64
	growth             float64
	settled            bool // the limit has stopped rising since the baseline was new

	meter meter
	last  measurement // of the latest round that was not a probe
	// The limit grows by the baseline, and falls by the floor: the least latency of
	// the last probe. That is higher while other gateways keep the queue filled.
	baseline   estimate
	floor      estimate
	failures   failures
	suspicious bool // the latest round was above queueRatio

	probe         probe
	nextCheck     time.Time
	checkingUntil time.Time // until then, the last check counts as recent
	flatChecks    int       // in a row that did not lower the latency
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
	c.settled = c.settled || c.limit <= before && c.probe.kind != failureProbe
	c.meter.startRound(c.probe.kind, c.limit, c.limit-before)
}

// restartRound drops what the current round has measured.
func (c *controller) restartRound() { c.meter.startRound(c.probe.kind, c.limit, 0) }

func (c *controller) hasBaseline() bool { return c.baseline.count > 0 }

func (c *controller) isBaselineRough() bool { return c.baseline.count <= c.meter.exactCount() }

// ratio returns the latest latency as a multiple of another.
func (c *controller) ratio(to estimate) float64 { return math.Exp(max(c.last.latency.mean-to.mean, 0)) }

// limitAt returns the limit that suits the back end if unqueued is its latency with no queue.
func (c *controller) limitAt(unqueued estimate) float64 {
	return headroom*c.last.inFlight/c.ratio(unqueued) + 1
}

// mayHaveCapacity says whether nothing shows that the back end has a queue.
func (c *controller) mayHaveCapacity() bool {
	return c.probe.kind == usualRound && (c.isBaselineRough() || !c.meter.isAbove(c.last.latency, c.baseline, headroom))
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
		cut := math.Exp(m.latency.mean-c.baseline.mean) / headroom
		c.endProbe(min(c.limit, m.inFlight) / min(max(cut, 2), 4))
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
		return r.failedAt.count > c.failures.target()*float64(r.size)
	}
	nearLimit := r.limited || r.inFlight.mean() > c.limit/2
	return nearLimit && c.meter.isFarAbove(r.latency.estimate(), c.floor, queueRatio)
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
	slow := answered && c.meter.isAbove(m.latency, c.floor, queueRatio)
	if c.failures.areUnusual(now, m.failures) && !slow && m.inFlight >= minProbeLimit {
		c.probe = probe{kind: failureProbe}
		c.startRound(0.97*min(m.failedAt, c.limit) - 0.7) // just below where they began
		return
	}
	if !answered {
		c.startRound(c.limit)
		return
	}
	c.refineBaseline(m.latency, l)
	wasSuspicious := c.suspicious
	c.suspicious = slow && (m.limited || m.inFlight > c.limit/2)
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

// mayBeIdle gives a back end the benefit of the doubt while nothing is refused,
// and more so at first, when the baseline rests on few requests.
func (c *controller) mayBeIdle(l load) bool {
	if !c.settled && c.isBaselineRough() {
		return !c.meter.isAbove(c.last.latency, c.baseline, idleRatio)
	}
	return !l.overloaded && !c.meter.isAbove(c.last.latency, c.baseline, 1)
}

// refineBaseline lowers a baseline that is too high, and makes a rough one exact.
func (c *controller) refineBaseline(latency estimate, l load) {
	switch {
	case c.meter.isAbove(c.baseline, latency, 1):
		c.baseline.merge(latency, latency.count/2)
		c.floor = c.baseline
	case c.mayBeIdle(l) && c.isBaselineRough():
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
	if m.limited && (idle || c.mayBeIdle(l)) {
		limit := max(headroom*m.inFlight+1, c.limit)
		if !c.settled {
			limit = max(limit, usualGrowth*m.inFlight)
		}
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
	if idle || !queued || !m.limited || m.inFlight < maxShrink*c.limit {
		return c.limit
	}
	return min(max((c.limit+c.limitAt(c.floor))/2, maxShrink*c.peakLimit), c.limit)
}
