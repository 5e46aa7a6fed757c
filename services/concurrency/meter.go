package concurrency

import (
	"math"
	"time"
)

const (
	precision     = 0.07 // the standard error of logLatency that a round aims for
	minRound      = 8
	minProbeRound = 4
	failureRound  = 40 // the least size of a round that must show a share of failures
	stragglerWait = 3  // a round waits for its last requests so many times as long as a slow one took
)

type roundKind uint8

const (
	usualRound roundKind = iota
	latencyProbe
	failureProbe
)

// meter measures a back end for the controller, in rounds.
type meter struct {
	round      round
	operations operations
	variance   float64 // of one logLatency
}

// round is so many requests admitted one after another under one limit, and how
// they ended. It goes by admission, since the first requests to return are the
// quickest and not the typical ones.
type round struct {
	id       uint64
	size     int
	admitted int
	filledAt time.Time // when the last one was admitted
	limited  bool      // a request had to wait, or was refused

	// These are of the requests that have returned.
	inFlight summary // at each one's admission, counting itself
	failedAt summary // the same, of those that were rejected or timed out
	timedOut float64

	// These are of the answers and the timeouts.
	rawLatency summary // as a logLatency
	latency    summary // the same, less each operation's offset
	load       summary // the logarithm of the number in flight
	product    float64 // the sum of load times latency
}

// ticket is what the meter knows of a request in flight.
type ticket struct {
	round    uint64 // 0 if it belongs to none
	inFlight int
}

// sample is how one request ended.
type sample struct {
	operation string
	result    Result
	latency   time.Duration
}

// measurement is what a round found.
type measurement struct {
	limit          float64
	limited        bool
	inFlight       float64
	latency        estimate
	typicalLatency time.Duration
	failures       estimate // their share
	failedAt       float64  // the number in flight that they met
	mostTimedOut   bool
}

// startRound starts a round at a limit that has just risen by raise. It is large
// enough to be exact, unless that would take more than a few latencies.
func (m *meter) startRound(kind roundKind, limit, raise float64) {
	places := math.Floor(limit)
	size := min(m.variance/(precision*precision), 3*limit)
	size = max(size, raise, limit/3, min(minRound, 3*places))
	switch kind {
	case latencyProbe:
		size = min(size, max(2*places, minProbeRound))
	case failureProbe:
		size = max(size, failureRound)
	case usualRound:
	}
	m.operations.endRound(m.round.latency.mean())
	m.round = round{id: m.round.id + 1, size: int(size)}
}

// admit notes a request that brings the number in flight to inFlight.
func (m *meter) admit(now time.Time, inFlight int) ticket {
	r := &m.round
	if r.admitted == r.size {
		return ticket{}
	}
	r.admitted++
	r.filledAt = now
	return ticket{round: r.id, inFlight: inFlight}
}

func (m *meter) record(t ticket, s sample) {
	r := &m.round
	if t.round != r.id {
		return
	}
	if s.result == Ignored {
		r.admitted-- // another takes its place
		return
	}
	inFlight := float64(t.inFlight)
	r.inFlight.add(inFlight)
	if s.result != Answered {
		r.failedAt.add(inFlight)
	}
	if s.result == Rejected {
		return
	}
	if s.result == TimedOut {
		r.timedOut++
	}
	raw := logLatency(s.latency)
	latency := m.operations.add(s.operation, raw)
	load := math.Log(inFlight)
	r.rawLatency.add(raw)
	r.latency.add(latency)
	r.load.add(load)
	r.product += load * latency
}

// isComplete does not wait for the slowest fifth, so that a few long requests do
// not hold up learning. Every round leaves out the same share.
func (r *round) isComplete(now time.Time) bool {
	returned := r.inFlight.count / float64(r.size)
	switch {
	case r.admitted < r.size || returned < 0.5:
		return false
	case returned >= 0.8:
		return true
	}
	slow := fromLogLatency(r.rawLatency.mean() + math.Sqrt(r.rawLatency.variance()))
	return r.latency.count > 0 && now.Sub(r.filledAt) > stragglerWait*slow
}

func (m *meter) endRound(limit float64) measurement {
	r := &m.round
	if m.variance == 0 {
		m.variance = r.latency.variance()
	} else if r.latency.count > 1 {
		m.variance += (r.latency.variance() - m.variance) / 4
	}
	return measurement{
		limit:          limit,
		limited:        r.limited,
		inFlight:       r.inFlight.mean(),
		latency:        r.latency.estimate(),
		typicalLatency: fromLogLatency(r.rawLatency.mean()),
		failures:       estimate{r.failedAt.count / float64(r.admitted), float64(r.admitted)},
		failedAt:       r.failedAt.mean(),
		mostTimedOut:   2*r.timedOut > r.inFlight.count,
	}
}

// unloadedLatency is for the first round, which begins with nothing in flight. If
// latency clearly rose with the load, it returns what that line gives for two
// requests in flight.
func (r *round) unloadedLatency() (latency estimate, roseWithLoad bool) {
	const clearCorrelation, clearSlope = 0.7, 0.45
	latency = r.latency.estimate()
	covariance := (r.product - r.load.sum*latency.mean) / max(latency.count-1, 1)
	slope := min(covariance/max(r.load.variance(), 0.01), 1)
	if slope < clearSlope || covariance < clearCorrelation*math.Sqrt(r.load.variance()*r.latency.variance()) {
		return latency, false
	}
	latency.mean -= slope * max(r.load.mean()-math.Log(minProbeLimit), 0)
	return latency, true
}

// noise returns how much of a difference between two latencies chance could account for.
func (m *meter) noise(a, b estimate) float64 {
	const least = 0.05
	return max(2*standardError(a, b, m.variance), least)
}

// isAbove says whether one latency is above a multiple of another by more than chance.
func (m *meter) isAbove(a, b estimate, ratio float64) bool {
	return a.mean-b.mean > math.Log(ratio)+m.noise(a, b)
}

// isFarAbove is like isAbove, but leaves no doubt.
func (m *meter) isFarAbove(a, b estimate, ratio float64) bool {
	return a.mean-b.mean > math.Log(ratio)+2*m.noise(a, b)
}

// exactCount is the number of samples that make a baseline exact enough.
func (m *meter) exactCount() float64 { return 2 * m.variance / (precision * precision) }
