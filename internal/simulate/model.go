package simulate

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/sluice-gateway/sluice/internal/simulate/backend"
	"github.com/sluice-gateway/sluice/services"
)

const (
	// maxModelQueue bounds memory: a model with so many queued turns new requests away.
	maxModelQueue = 20_000
	// workSigma is the lognormal's shape. Nine requests in ten take between 0.64
	// and 1.46 times the mean.
	workSigma = 0.25
)

// Model describes each back end of a simulation.
type Model struct {
	Workers int
	Work    time.Duration // the mean time that a worker spends on a request
}

// modelBackend is one back end as a Model describes it, and what was measured on it.
type modelBackend struct {
	Model
	clock  services.Clock
	pool   *backend.Pool
	random *rand.Rand

	requests     int64
	timedOut     int64
	turnedAway   int64
	latencies    histogram
	longestQueue int

	// These are for the share of time that the workers were busy.
	firstUse    time.Time
	lastChange  time.Time
	busyWorkers int     // since lastChange
	busySeconds float64 // of all workers, until lastChange
}

func newModelBackend(model Model, clock services.Clock) *modelBackend {
	return &modelBackend{
		Model:     model,
		clock:     clock,
		pool:      backend.New(clock, model.Workers),
		random:    rand.New(rand.NewPCG(1, 1)), // a fixed seed, so that results repeat
		latencies: histogram{},
		firstUse:  clock.Now(),
	}
}

// call is a request that a modelBackend has accepted.
type call struct {
	sent  time.Time
	timer services.Timer
	// done is nil once it has been called, so that work which has timed out does
	// not keep its request in memory.
	done func(latency time.Duration, timedOut bool)
}

// send calls done once, with the answer or after the timeout. If the queue is
// full, it returns false and never calls done.
func (b *modelBackend) send(timeout time.Duration, done func(latency time.Duration, timedOut bool)) (accepted bool) {
	b.requests++
	if b.queued() >= maxModelQueue {
		b.turnedAway++
		return false
	}
	c := &call{sent: b.clock.Now(), done: done}
	c.timer = b.clock.AfterFunc(timeout, func() {
		b.timedOut++
		b.end(c, true)
	})
	b.pool.Submit(b.drawWork, func() {
		b.measureLoad()
		if c.timer.Stop() {
			b.end(c, false)
		}
	})
	b.measureLoad()
	return true
}

func (b *modelBackend) end(c *call, timedOut bool) {
	latency := b.clock.Now().Sub(c.sent)
	b.latencies.add(latency)
	done := c.done
	c.done = nil
	done(latency, timedOut)
}

// drawWork returns a lognormal time whose mean is Work.
func (b *modelBackend) drawWork() time.Duration {
	factor := math.Exp(workSigma*b.random.NormFloat64() - workSigma*workSigma/2)
	return time.Duration(factor * float64(b.Work))
}

func (b *modelBackend) queued() int { return max(b.pool.InFlight()-b.Workers, 0) }

// measureLoad must follow each change in the pool.
func (b *modelBackend) measureLoad() {
	now := b.clock.Now()
	b.busySeconds += float64(b.busyWorkers) * now.Sub(b.lastChange).Seconds()
	b.lastChange = now
	b.busyWorkers = min(b.pool.InFlight(), b.Workers)
	b.longestQueue = max(b.longestQueue, b.queued())
}

// busyShare returns how much of the workers' time was used, from the back end's
// first request until now.
func (b *modelBackend) busyShare() float64 {
	b.measureLoad()
	available := float64(b.Workers) * b.lastChange.Sub(b.firstUse).Seconds()
	if available == 0 {
		return 0
	}
	return b.busySeconds / available
}
