package concurrency

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/sluice-gateway/sluice/internal/simulate/backend"
	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	"github.com/sluice-gateway/sluice/services"
)

// phase is a stretch of time with one load and one back end.
type phase struct {
	length  time.Duration
	rate    float64 // of arrivals, in a second
	workers int
	work    time.Duration // for one request, on average
	judged  bool
}

func (p phase) capacity() float64 { return float64(p.workers) / p.work.Seconds() }

// model is Poisson arrivals, through one or more gates, to a pool of workers.
type model struct {
	phases   []phase
	nodes    int           // default 1
	skew     time.Duration // between one node's wall clock and the next's
	patience time.Duration // after which a client hangs up
	spread   float64       // the sigma of the work's lognormal distribution; default 0.3

	slowShare     float64 // of requests that take ten times as long
	oneOperation  bool    // the gate cannot tell the slow ones from the others
	favouredShare float64 // of requests that are not the flooder's
	byPriority    bool    // those have a priority, and not a client of their own

	work        func(rng *rand.Rand) time.Duration // in place of the phase's
	failsFast   bool                               // with no free worker, the back end answers 503
	thrash      float64                            // more work for each multiple of the workers in flight
	errorStatus int                                // comes at once, whatever the load,
	errorShare  float64                            // for this share of requests
}

// figures are of the judged phases.
type figures struct {
	goodput     float64 // served, as a share of the lesser of the load and the capacity
	p99         time.Duration
	favoured    float64 // the share of the favoured that was served
	refused     int
	rejected    float64   // the share of those forwarded that the back end turned away
	limits      []int     // all nodes' sum, each second
	nodesServed []float64 // each node's share of those served
}

type modelRun struct {
	model
	rng   *rand.Rand
	clock *vclock.Clock
	pool  *backend.Pool
	gates []*gate
	phase phase

	figures
	latencies                      []time.Duration
	forwarded                      float64
	favouredOffered, favouredCount float64
}

// skewedClock is a node's clock, whose wall time is off.
type skewedClock struct {
	*vclock.Clock
	skew time.Duration
}

func (c skewedClock) Now() time.Time { return c.Clock.Now().Add(c.skew) }

func (m model) run(seed uint64) figures {
	r := &modelRun{model: m, rng: rand.New(rand.NewPCG(seed, 1))}
	r.clock = vclock.New(time.Unix(1e9, r.rng.Int64N(int64(time.Hour))))
	r.pool = backend.New(r.clock, 0)
	for i := range max(m.nodes, 1) {
		clock := skewedClock{r.clock, time.Duration(i) * m.skew}
		r.gates = append(r.gates, newGate(clock, settings{learns: true, minLimit: 1, maxLimit: defaultMaxLimit}))
	}
	r.nodesServed = make([]float64, len(r.gates))
	possible := 0.0
	for _, p := range m.phases {
		offered := r.runPhase(p)
		if p.judged {
			possible += min(offered, p.capacity()*p.length.Seconds())
		}
	}
	r.clock.Advance(m.patience)
	served := float64(len(r.latencies))
	r.goodput = served / possible
	r.favoured = (r.favouredCount + 1e-9) / (r.favouredOffered + 1e-9)
	r.rejected /= r.forwarded
	for i := range r.nodesServed {
		r.nodesServed[i] /= served
	}
	if served > 0 {
		slices.Sort(r.latencies)
		r.p99 = r.latencies[int(0.99*served)]
	}
	return r.figures
}

func (r *modelRun) runPhase(p phase) (offered float64) {
	r.phase = p
	r.pool.SetWorkers(p.workers)
	end := r.clock.Now().Add(p.length)
	for {
		before := r.clock.Now()
		at := before.Add(time.Duration(r.rng.ExpFloat64() / p.rate * float64(time.Second)))
		if at.After(end) {
			r.clock.AdvanceTo(end)
			return offered
		}
		r.clock.AdvanceTo(at)
		if p.judged && at.Unix() != before.Unix() {
			r.noteLimit()
		}
		offered++
		r.arrive()
	}
}

func (r *modelRun) noteLimit() {
	sum := 0
	for _, g := range r.gates {
		sum += g.state().Limit
	}
	r.limits = append(r.limits, sum)
}

// call is one client's request.
type call struct {
	*modelRun
	node                   int
	arrived                time.Time
	judged, slow, favoured bool
}

func (r *modelRun) arrive() {
	c := &call{modelRun: r, node: r.rng.IntN(len(r.gates)), arrived: r.clock.Now(), judged: r.phase.judged}
	c.slow = r.rng.Float64() < r.slowShare
	c.favoured = r.rng.Float64() < r.favouredShare
	req := request{canWait: true}
	// The gate resumes a request under its lock.
	req.resume = func(v services.Verdict) { r.clock.AfterFunc(0, func() { c.decided(v) }) }
	if c.slow && !r.oneOperation {
		req.Operation = "slow"
	}
	if c.favoured && r.byPriority {
		req.Priority = 1
	} else if c.favoured {
		req.Client = strconv.Itoa(r.rng.IntN(5))
	}
	if c.favoured && c.judged {
		r.favouredOffered++
	}
	g := r.gates[c.node]
	verdict := g.acquire(g.clock.Now(), &req)
	if verdict.Waiter != nil {
		r.clock.AfterFunc(r.patience, func() { verdict.Waiter.Cancel() })
	} else {
		c.decided(verdict)
	}
}

func (c *call) decided(verdict services.Verdict) {
	if verdict.Fault != nil {
		if c.judged {
			c.refused++
		}
		return
	}
	sent := c.clock.Now()
	ended := false
	end := func(end services.End, status int) {
		if ended {
			return
		}
		ended = true
		latency := c.clock.Now().Sub(sent)
		verdict.Observer.Done(services.Outcome{End: end, Status: status, Latency: latency, Time: c.gates[c.node].clock.Now()})
		c.count(status)
	}
	if status := c.immediateStatus(); status != 0 {
		c.clock.AfterFunc(200*time.Microsecond, func() { end(services.TargetAnswered, status) })
		return
	}
	hangUp := c.clock.AfterFunc(c.patience-sent.Sub(c.arrived), func() { end(services.ClientLeft, 499) })
	c.pool.Submit(c.workTime, func() {
		hangUp.Stop()
		end(services.TargetAnswered, 200)
	})
}

func (c *call) immediateStatus() int {
	if c.failsFast && c.pool.InFlight() >= c.phase.workers {
		return 503
	}
	if c.rng.Float64() < c.errorShare {
		return c.errorStatus
	}
	return 0
}

func (c *call) workTime() time.Duration {
	if c.work != nil {
		return c.work(c.rng)
	}
	sigma := c.spread
	if sigma == 0 {
		sigma = 0.3
	}
	factor := math.Exp(sigma*c.rng.NormFloat64() - sigma*sigma/2)
	if c.slow {
		factor *= 10
	}
	excess := float64(c.pool.InFlight())/float64(c.phase.workers) - 1
	factor *= 1 + c.thrash*max(excess, 0)
	return time.Duration(factor * float64(c.phase.work))
}

func (c *call) count(status int) {
	if !c.judged {
		return
	}
	c.forwarded++
	if status == 503 {
		c.rejected++
	}
	if status != 200 {
		return
	}
	c.latencies = append(c.latencies, c.clock.Now().Sub(c.arrived))
	c.nodesServed[c.node]++
	if c.favoured {
		c.favouredCount++
	}
}
