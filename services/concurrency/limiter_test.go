package concurrency

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/services"
)

func newLimiter(t testing.TB, config Config) *Limiter {
	t.Helper()
	limiter, err := New(config)
	Must(t, err)
	t.Cleanup(func() { limiter.Close() })
	return limiter
}

func TestBadConfigs(t *testing.T) {
	for _, config := range []Config{{Limit: -1}, {MinLimit: 5, MaxLimit: 4}, {BufferSize: -2}, {MaxWait: -1}} {
		if _, err := New(config); err == nil {
			t.Errorf("%+v was accepted", config)
		}
	}
}

func TestAFixedLimitHoldsForEachKey(t *testing.T) {
	limiter := newLimiter(t, Config{Limit: 1})
	first, ok := limiter.Allow(Request{Key: "a"})
	Equal(t, "the first", ok, true)
	_, ok = limiter.Allow(Request{Key: "a"})
	Equal(t, "the second", ok, false)
	other, ok := limiter.Allow(Request{Key: "b"})
	Equal(t, "another key", ok, true)

	first.Release(Answered)
	again, _ := limiter.Allow(Request{Key: "a"})
	first.Release(Answered) // its place is now another request's
	Equal(t, "after a second release", limiter.State(), State{Limit: 1, InFlight: 2})
	again.Release(Answered)
	other.Release(Answered)
	Equal(t, "keys kept", len(limiter.gate.keyed), 0)
}

func TestWaitServesPriorityAndThenTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limiter := newLimiter(t, Config{Limit: 1, BufferSize: 4, MaxWait: time.Minute})
		held, _ := limiter.Allow(Request{})
		order := make(chan string, 5)
		for i, r := range []Request{{Client: "a"}, {Client: "a"}, {Client: "a"}, {Client: "b"}, {Client: "c", Priority: 1}} {
			go func() {
				name := r.Client + strconv.Itoa(i)
				permit, err := limiter.Wait(context.Background(), r)
				if errors.Is(err, ErrRefused) {
					name = "refused:" + name
				}
				order <- name
				permit.Release(Answered)
			}()
			synctest.Wait()
		}
		held.Release(Answered)
		got := <-order + " " + <-order + " " + <-order + " " + <-order + " " + <-order
		Equal(t, "order", got, "refused:a2 c4 a0 b3 a1")
	})
}

func TestWaitEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limiter := newLimiter(t, Config{Limit: 1, MaxWait: time.Second})
		limiter.Allow(Request{})
		start := time.Now()
		_, err := limiter.Wait(context.Background(), Request{})
		Equal(t, "at maxWait", err, ErrRefused)
		Equal(t, "waited", time.Since(start), time.Second)

		ctx, cancel := context.WithTimeout(context.Background(), time.Millisecond)
		defer cancel()
		_, err = limiter.Wait(ctx, Request{})
		Equal(t, "with its context", err, context.DeadlineExceeded)
		Equal(t, "state", limiter.State(), State{Limit: 1, InFlight: 1})
	})
}

func TestAPassAllocatesNothing(t *testing.T) {
	for _, config := range []Config{{}, {Limit: 5}} {
		limiter := newLimiter(t, config)
		allocations := testing.AllocsPerRun(1000, func() {
			permit, _ := limiter.Allow(Request{Key: "k", Operation: "GET /"})
			permit.Release(Answered)
		})
		Equal(t, "allocations", allocations, 0)
	}
}

// Requests arrive, end in every way, pause, hang up and meet reloads at random.
func TestNoPlaceLeaks(t *testing.T) {
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 2))
		clock := vclock.New(time.Unix(1e9, 0))
		g := newGate(clock, randomSettings(rng))
		var places []*place
		var waiters []services.Waiter
		unanswered := 0
		decided := func(v services.Verdict) {
			unanswered--
			if p, ok := v.Observer.(*place); ok {
				places = append(places, p)
			}
		}
		endOne := func() {
			i := rng.IntN(len(places))
			p := places[i]
			places = append(places[:i], places[i+1:]...)
			latency := time.Duration(rng.Int64N(int64(time.Second)))
			status := []int{200, 404, 429, 503, 504}[rng.IntN(5)]
			p.Done(services.Outcome{End: services.End(rng.IntN(5)), Status: status, Latency: latency, Time: clock.Now()})
		}
		for range 3000 {
			switch action := rng.IntN(20); {
			case action < 9:
				r := request{canWait: rng.IntN(10) > 0, resume: decided, limit: rng.IntN(4)}
				r.Request = Request{Key: []string{"", "a", "b"}[rng.IntN(3)], Client: strconv.Itoa(rng.IntN(3)), Priority: rng.IntN(3)}
				unanswered++
				if v := g.acquire(clock.Now(), &r); v.Waiter != nil {
					waiters = append(waiters, v.Waiter)
				} else {
					decided(v)
				}
			case action < 15 && len(places) > 0:
				endOne()
			case action == 15 && len(places) > 0:
				places[rng.IntN(len(places))].SetPaused(rng.IntN(2) == 0)
			case action == 16 && len(waiters) > 0 && waiters[rng.IntN(len(waiters))].Cancel():
				unanswered--
			case action == 17 && rng.IntN(10) == 0:
				g.configure(randomSettings(rng))
			default:
				clock.Advance(time.Duration(rng.Int64N(int64(100 * time.Millisecond))))
			}
			if state := g.state(); state.InFlight != len(places) || state.Waiting != unanswered || g.learns && state.Limit < 1 {
				t.Fatalf("seed %d: %+v with %d places held and %d waiting", seed, state, len(places), unanswered)
			}
		}
		for len(places) > 0 || clock.Step() {
			if len(places) > 0 {
				endOne()
			}
		}
		if unanswered != 0 || g.inFlight != 0 || g.common.counted != 0 || len(g.keyed) != 0 {
			t.Fatalf("seed %d: left over: %d waiting, %d in flight, %d counted, %d keys",
				seed, unanswered, g.inFlight, g.common.counted, len(g.keyed))
		}
	}
}

func randomSettings(rng *rand.Rand) settings {
	return settings{
		learns:     rng.IntN(2) == 0,
		limit:      rng.IntN(4),
		minLimit:   1,
		maxLimit:   1 + rng.IntN(50),
		bufferSize: rng.IntN(8) - 1,
		maxWait:    time.Duration(rng.IntN(3)) * time.Second,
	}
}

func BenchmarkPass(b *testing.B) {
	limiter := newLimiter(b, Config{})
	b.ReportAllocs()
	for b.Loop() {
		permit, _ := limiter.Allow(Request{Operation: "GET /"})
		permit.Release(Answered)
	}
}
