package concurrency

import (
	"cmp"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

// settings are a limit's options, which a reload may change.
type settings struct {
	learns             bool
	limit              int // if it is fixed; 0 if each request brings its own
	minLimit, maxLimit int
	bufferSize         int           // 0 for one that suits the limit, or NoBuffer
	maxWait            time.Duration // 0 for one that suits the latency
}

// request is a Request with what the gateway adds.
type request struct {
	Request
	limit   int // 0 for the gate's
	canWait bool
	resume  func(services.Verdict) // nil if it must not wait at all
}

// gate counts the requests in flight, and queues or refuses those past the limit.
// Limiter and the gateway's policy are both made of one.
type gate struct {
	clock services.Clock

	mu sync.Mutex
	settings
	controller *controller
	common     bucket             // of the requests with no key
	keyed      map[string]*bucket // only those with a request in flight or waiting
	latency    time.Duration      // a moving average; 0 before the first answer
	lastLimit  int                // that a request brought
	lastUsed   time.Time
	inFlight   int
	waiting    int
	closed     bool

	// These are kept for use again, so that a pass allocates nothing.
	sparePlaces  []*place
	spareBuckets []*bucket
}

// maxSpares bounds what a gate keeps after a spike.
const maxSpares = 1024

// bucket is the requests of one key.
type bucket struct {
	key      string
	counted  int // the places that count against the limit
	queue    waitqueue.Queue[*waiter]
	overload overload
}

func (b *bucket) load(now time.Time) load {
	return load{demand: b.counted + b.queue.Len(), overloaded: b.overload.isOn(now)}
}

func newGate(clock services.Clock, s settings) *gate {
	return &gate{clock: clock, settings: s, controller: newController(s.minLimit, s.maxLimit), keyed: map[string]*bucket{}}
}

// configure changes the options, and keeps what has been learned.
func (g *gate) configure(s settings) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if s.learns && !g.learns {
		// The round would wait for ever for requests that ended under the fixed limit.
		g.controller.restartRound()
	}
	g.settings = s
	g.controller.setBounds(s.minLimit, s.maxLimit)
	now := g.clock.Now()
	g.admitWaiting(now, &g.common)
	for _, b := range g.keyed {
		g.admitWaiting(now, b)
	}
}

func (g *gate) limitFor(r *request) int {
	if g.learns {
		return int(g.controller.limit)
	}
	return cmp.Or(r.limit, g.limit, g.lastLimit, 1)
}

// unqueuedLatency returns the average latency, less what a learned limit takes for a queue.
func (g *gate) unqueuedLatency() time.Duration {
	if !g.learns {
		return g.latency
	}
	return time.Duration(float64(g.latency) / g.controller.ratio(g.controller.floor))
}

// acquire returns a verdict with a place as its Observer, a Waiter or a Fault.
func (g *gate) acquire(now time.Time, r *request) services.Verdict {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.lastLimit = cmp.Or(r.limit, g.lastLimit)
	g.lastUsed = now
	b := g.bucketFor(r.Key)
	g.admitWaiting(now, b)
	if b.counted < g.limitFor(r) {
		return services.Verdict{Observer: g.admit(now, b, r)}
	}
	g.controller.meter.round.limited = true
	return g.enqueue(now, b, r)
}

func (g *gate) bucketFor(key string) *bucket {
	if key == "" || g.learns {
		return &g.common
	}
	b := g.keyed[key]
	if b == nil {
		b = takeSpare(&g.spareBuckets)
		b.key = key
		g.keyed[key] = b
	}
	return b
}

func (g *gate) admit(now time.Time, b *bucket, r *request) *place {
	b.counted++
	b.overload.admitted()
	g.inFlight++
	p := takeSpare(&g.sparePlaces)
	p.gate = g
	p.bucket = b
	p.operation = r.Operation
	if g.learns {
		p.ticket = g.controller.meter.admit(now, b.counted)
	}
	return p
}

// release frees a place, learns from it, and passes it on to a request that waits.
func (g *gate) release(now time.Time, p *place, result Result, latency time.Duration) {
	b := p.bucket
	if !p.paused {
		b.counted--
	}
	g.inFlight--
	if result == Answered || result == TimedOut {
		g.latency = cmp.Or(g.latency, latency)
		g.latency = max(g.latency+(latency-g.latency)/16, 1)
	}
	if g.learns {
		g.controller.observe(now, p.ticket, sample{operation: p.operation, result: result, latency: latency}, b.load(now))
	}
	p.reset()
	keepSpare(&g.sparePlaces, p)
	g.admitWaiting(now, b)
	if b != &g.common && b.counted == 0 { // and so nobody waits
		delete(g.keyed, b.key)
		b.key = ""
		b.overload = overload{}
		keepSpare(&g.spareBuckets, b)
	}
}

func (g *gate) state() State {
	g.mu.Lock()
	defer g.mu.Unlock()
	state := State{Limit: cmp.Or(g.limit, g.lastLimit), InFlight: g.inFlight, Waiting: g.waiting}
	if g.learns {
		state.Limit = int(g.controller.limit)
	}
	return state
}

// unusedSince says whether the gate is empty, and has had no request since then.
func (g *gate) unusedSince(then time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.inFlight == 0 && g.waiting == 0 && g.lastUsed.Before(then)
}

func (g *gate) close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	g.refuseAll(&g.common)
	for _, b := range g.keyed {
		g.refuseAll(b)
	}
}

func takeSpare[T any](spares *[]*T) *T {
	last := len(*spares) - 1
	if last < 0 {
		return new(T)
	}
	spare := (*spares)[last]
	*spares = (*spares)[:last]
	return spare
}

func keepSpare[T any](spares *[]*T, spare *T) {
	if len(*spares) < maxSpares {
		*spares = append(*spares, spare)
	}
}
