package spikearrest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// model is smoothing with a first-in-first-out buffer, written the slow and
// obvious way: it walks through time one millisecond at a step.
type model struct {
	interval, maxWait int
	size              int
	open              int // when the next request may pass
	queue             []int
	weights           map[int]int
	outcomes          map[int]string
}

func (m *model) tick(now int) {
	if len(m.queue) > 0 && now >= m.open {
		m.pass(m.queue[0], now)
		m.queue = m.queue[1:]
	}
}

func (m *model) pass(id, now int) {
	m.open = now + m.weights[id]*m.interval
	m.outcomes[id] = fmt.Sprint("passed at ", now)
}

func (m *model) arrive(id, weight, now int) {
	m.weights[id] = weight
	slot := m.open
	for _, ahead := range m.queue {
		slot += m.weights[ahead] * m.interval
	}
	switch {
	case len(m.queue) == 0 && now >= m.open:
		m.pass(id, now)
	case len(m.queue) >= m.size || m.maxWait > 0 && slot-now > m.maxWait:
		m.outcomes[id] = fmt.Sprint("refused at ", now)
	default:
		m.queue = append(m.queue, id)
	}
}

func (m *model) cancel(id int) bool {
	i := slices.Index(m.queue, id)
	if i >= 0 {
		m.queue = slices.Delete(m.queue, i, i+1)
		m.outcomes[id] = "cancelled"
	}
	return i >= 0
}

func TestSmoothingAgreesWithTheModel(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 1))
		m := &model{
			interval: []int{5, 10, 50}[random.IntN(3)],
			size:     random.IntN(8),
			maxWait:  random.IntN(2) * random.IntN(200),
			weights:  map[int]int{},
			outcomes: map[int]string{},
		}
		l, clock := newVirtualLimiter(t, Config{
			Rate:       PerSecond(int64(1000 / m.interval)),
			BufferSize: m.size,
			MaxWait:    time.Duration(m.maxWait) * ms,
		})
		outcomes := map[int]string{}
		waiters := map[int]services.Waiter{}
		count := 0
		for now := range 3000 {
			clock.AdvanceTo(epoch.Add(time.Duration(now) * ms))
			m.tick(now)
			for now < 1500 && random.IntN(12) == 0 {
				id := count
				weight := 1 + random.IntN(3)
				count++
				onVerdict := func(v services.Verdict) {
					if outcomes[id] != "" {
						t.Fatalf("seed %d: request %d got two verdicts", seed, id)
					}
					outcome := "passed at "
					if v.Fault != nil {
						outcome = "refused at "
					}
					outcomes[id] = fmt.Sprint(outcome, clock.Now().Sub(epoch).Milliseconds())
				}
				m.arrive(id, weight, now)
				if v := l.offer(Request{Weight: int64(weight)}, onVerdict); v.Waiter == nil {
					onVerdict(v)
				} else {
					waiters[id] = v.Waiter
				}
			}
			if id := count - 1 - random.IntN(10); waiters[id] != nil && random.IntN(10) == 0 {
				cancelled := waiters[id].Cancel()
				if cancelled {
					outcomes[id] = "cancelled"
				}
				if cancelled != m.cancel(id) {
					t.Fatalf("seed %d: cancelling request %d gave %v", seed, id, cancelled)
				}
			}
		}
		for id := range count {
			if outcomes[id] == "" || outcomes[id] != m.outcomes[id] {
				t.Fatalf("seed %d: request %d was %q, and in the model %q", seed, id, outcomes[id], m.outcomes[id])
			}
		}
		clock.Advance(time.Minute)
		if l.Keys() != 0 {
			t.Fatalf("seed %d: the bucket was left behind", seed)
		}
	}
}

type pass struct {
	at     time.Duration
	weight int64
}

func weightSince(passes []pass, from time.Duration) (sum int64) {
	for _, p := range slices.Backward(passes) {
		if p.at <= from {
			break
		}
		sum += p.weight
	}
	return sum
}

func TestNoWindowHoldsMoreThanAllow(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 2))
		allow := 3 + random.Int64N(300)
		buffer := random.IntN(2) * random.IntN(20)
		l, clock := newVirtualLimiter(t, Config{
			Rate:          PerSecond(allow),
			SlidingWindow: true,
			BufferSize:    buffer,
			MaxWait:       time.Duration(random.IntN(2)) * 300 * ms,
		})
		var passes []pass
		open := 0
		for range 2000 {
			clock.Advance(time.Duration(random.Int64N(int64(2*time.Second) / allow)))
			weight := 1 + random.Int64N(3)
			open++
			onVerdict := func(v services.Verdict) {
				now := clock.Now().Sub(epoch)
				open--
				if v.Fault == nil {
					passes = append(passes, pass{now, weight})
					if weightSince(passes, now-time.Second) > allow {
						t.Fatalf("seed %d: the window at %v holds more than %d", seed, now, allow)
					}
				} else if buffer == 0 && weightSince(passes, now-1001*ms)+weight <= allow {
					t.Fatalf("seed %d: a refusal at %v is too strict by more than a thousandth", seed, now)
				}
			}
			if v := l.offer(Request{Weight: weight, Client: fmt.Sprint(random.IntN(3))}, onVerdict); v.Waiter == nil {
				onVerdict(v)
			}
		}
		clock.Advance(time.Minute)
		if open != 0 {
			t.Fatalf("seed %d: %d requests never got a verdict", seed, open)
		}
	}
}

func TestBurstIsGCRA(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 3))
		interval := 10 * ms
		burst := 1 + random.Int64N(9)
		l, clock := newVirtualLimiter(t, Config{Rate: PerSecond(100), Burst: burst})
		var arrival time.Duration // GCRA's theoretical arrival time
		for range 500 {
			clock.Advance(time.Duration(random.Int64N(int64(3 * interval))))
			now := clock.Now().Sub(epoch)
			weight := 1 + random.Int64N(3)
			want := now >= arrival-time.Duration(burst-1)*interval
			if want {
				arrival = max(arrival, now) + time.Duration(weight)*interval
			}
			if got := l.Allow(Request{Weight: weight}).Allowed; got != want {
				t.Fatalf("seed %d at %v: got %v", seed, now, got)
			}
		}
	}
}

// flood offers a limit of 100 a second one client at 100 times that, and five
// that together use half of it. It returns the share of the five's requests
// that were served.
func flood(t *testing.T, fair bool) float64 {
	l, clock := newVirtualLimiter(t, Config{Rate: PerSecond(100), BufferSize: 50})
	random := rand.New(rand.NewPCG(4, 4))
	var offered, served int
	last := epoch.Add(-time.Hour)
	for clock.Now().Sub(epoch) < time.Minute {
		clock.Advance(time.Duration(random.ExpFloat64() / 10050 * float64(time.Second)))
		name := "flood"
		polite := random.IntN(10050) < 50
		if polite {
			name = fmt.Sprint("polite", random.IntN(5))
			offered++
		}
		if !fair {
			name = ""
		}
		onVerdict := func(v services.Verdict) {
			if v.Fault != nil {
				return
			}
			if clock.Now().Sub(last) < 10*ms {
				t.Fatalf("two passes %v apart", clock.Now().Sub(last))
			}
			last = clock.Now()
			if polite {
				served++
			}
		}
		if v := l.offer(Request{Client: name}, onVerdict); v.Waiter == nil {
			onVerdict(v)
		}
	}
	clock.Advance(time.Minute)
	return float64(served) / float64(offered)
}

func TestAFloodHurtsOnlyTheFlooder(t *testing.T) {
	fair := flood(t, true)
	plain := flood(t, false)
	t.Logf("the five had %.1f%% served with fairBy, and %.1f%% without", 100*fair, 100*plain)
	if fair < 0.99 || plain > 0.05 {
		t.Errorf("served %.3f with fairBy and %.3f without", fair, plain)
	}
}

func TestFairBufferTakesTurnsAndDropsTheNewest(t *testing.T) {
	l, clock := newVirtualLimiter(t, Config{Rate: PerSecond(1), BufferSize: 4})
	var events []string
	for _, name := range []string{"a0", "a1", "a2", "a3", "a4", "b1", "a5", "c1", "b2"} {
		onVerdict := func(v services.Verdict) { events = append(events, fmt.Sprint(name, v.Fault == nil)) }
		if v := l.offer(Request{Client: name[:1]}, onVerdict); v.Waiter == nil {
			onVerdict(v)
		}
	}
	clock.Advance(time.Minute)
	want := []string{"a0true", "a4false", "a5false", "a3false", "b2false", "a1true", "b1true", "c1true", "a2true"}
	if !slices.Equal(events, want) {
		t.Errorf("got %v, want %v", events, want)
	}
}

func TestMaxWaitHoldsInAFairBuffer(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 5))
		const maxWait = 200 * ms
		l, clock := newVirtualLimiter(t, Config{Rate: PerSecond(50), BufferSize: 30, MaxWait: maxWait})
		open := 0
		for range 1000 {
			clock.Advance(time.Duration(random.Int64N(int64(10 * ms))))
			arrived := clock.Now()
			onVerdict := func(services.Verdict) {
				open--
				if clock.Now().Sub(arrived) > maxWait+time.Duration(maxCatchUp) {
					t.Fatalf("seed %d: a request waited %v", seed, clock.Now().Sub(arrived))
				}
			}
			if l.offer(Request{Client: fmt.Sprint(random.IntN(1 + random.IntN(8)))}, onVerdict).Waiter != nil {
				open++
			}
		}
		clock.Advance(time.Second)
		if open != 0 {
			t.Fatalf("seed %d: %d requests were left behind", seed, open)
		}
	}
}

// offer is Wait without the waiting.
func (l *Limiter) offer(r Request, resume func(services.Verdict)) (v services.Verdict) {
	l.take(&r, resume, &v)
	return v
}
