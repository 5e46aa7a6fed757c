package concurrency

import (
	"math"
	"sync"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/services"
)

var learnedSettings = settings{learns: true, minLimit: 1, maxLimit: defaultMaxLimit}

func newLearningGate() (*gate, *vclock.Clock) {
	clock := vclock.New(time.Unix(1e9, 0))
	return newGate(clock, learnedSettings), clock
}

// fill takes every free place, and has one more request refused.
func fill(g *gate) []*place {
	var places []*place
	for {
		verdict := g.acquire(g.clock.Now(), &request{})
		if verdict.Fault != nil {
			return places
		}
		places = append(places, verdict.Observer.(*place))
	}
}

func answer(p *place) {
	p.Done(services.Outcome{End: services.TargetAnswered, Status: 200, Latency: 40 * ms, Time: p.gate.clock.Now()})
}

// expectRise keeps a gate full before a back end that never queues, with serve
// ending each request.
func expectRise(t *testing.T, g *gate, clock *vclock.Clock, serve func(*place)) {
	t.Helper()
	var places []*place
	for range 60 {
		places = append(places, fill(g)...)
		clock.Advance(5 * ms)
		serve(places[0])
		places = places[1:]
	}
	if limit := g.state().Limit; limit <= initialLimit {
		t.Errorf("the limit stayed at %d", limit)
	}
}

func TestLearningGoesOnAfterASpellWithAFixedLimit(t *testing.T) {
	g, clock := newLearningGate()
	places := fill(g)
	g.configure(settings{limit: 5, minLimit: 1, maxLimit: defaultMaxLimit})
	for _, p := range places {
		answer(p)
	}
	g.configure(learnedSettings)
	expectRise(t, g, clock, answer)
}

func TestTheLimitIsLearnedFromSlowUploads(t *testing.T) {
	g, clock := newLearningGate()
	expectRise(t, g, clock, func(p *place) {
		p.SetPaused(true)
		p.SetPaused(false)
		answer(p)
	})
}

func TestTheLimitIsLearnedFromLongDownloads(t *testing.T) {
	g, clock := newLearningGate()
	expectRise(t, g, clock, func(p *place) {
		p.Streaming(40 * ms)
		p.SetPaused(true)
	})
}

func TestALoneRequestBehindLongOnesSoonGetsAPlace(t *testing.T) {
	g, clock := newLearningGate()
	for range initialLimit {
		g.acquire(clock.Now(), &request{})
	}
	admitted := false
	g.acquire(clock.Now(), &request{canWait: true, resume: func(v services.Verdict) { admitted = v.Observer != nil }})
	clock.Advance(quietWait)
	Equal(t, "admitted", admitted, true)
}

func TestAClockThatGoesBackLeavesTheBaselineANumber(t *testing.T) {
	g, clock := newLearningGate()
	for _, p := range fill(g) {
		Permit{gate: g, place: p, start: clock.Now().Add(time.Hour)}.Release(Answered)
	}
	Equal(t, "the baseline is NaN", math.IsNaN(g.controller.baseline.mean), false)
}

// This one needs the race detector.
func TestASecondReleaseIsSafeWhileThePlaceIsReused(t *testing.T) {
	limiter := newLimiter(t, Config{Limit: 1})
	first, _ := limiter.Allow(Request{})
	first.Release(Answered)
	var group sync.WaitGroup
	group.Go(func() { first.Release(Answered) })
	limiter.Allow(Request{})
	group.Wait()
	Equal(t, "in flight", limiter.State().InFlight, 1)
}
