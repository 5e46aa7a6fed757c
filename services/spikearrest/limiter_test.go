package spikearrest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
)

var epoch = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)

const ms = time.Millisecond

func newVirtualLimiter(t testing.TB, config Config) (*Limiter, *vclock.Clock) {
	t.Helper()
	clock := vclock.New(epoch)
	config.Clock = clock
	l, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	return l, clock
}

func TestTimelines(t *testing.T) {
	for name, c := range map[string]struct {
		config Config
		weight int64
		at     []time.Duration
		want   string // + passes, - is refused
	}{
		"a refusal moves nothing": {
			config: Config{Rate: PerSecond(1)},
			weight: 1,
			at:     []time.Duration{0, 600 * ms, 1000 * ms},
			want:   "+-+",
		},
		"a third is not rounded down": {
			config: Config{Rate: PerSecond(3)},
			weight: 1,
			at:     []time.Duration{0, 333333333, 333333334},
			want:   "+-+",
		},
		"the fastest rate": {
			config: Config{Rate: PerSecond(MaxAllow)},
			weight: 1,
			at:     []time.Duration{0, 0, 1},
			want:   "+-+",
		},
		"burst": {
			config: Config{Rate: PerSecond(1), Burst: 3},
			weight: 1,
			at:     []time.Duration{0, 0, 0, 0, 999 * ms, 1000 * ms, 1000 * ms},
			want:   "+++--+-",
		},
		"burst refills to its size": {
			config: Config{Rate: PerSecond(1), Burst: 2},
			weight: 1,
			at:     []time.Duration{0, time.Hour, time.Hour, time.Hour},
			want:   "+++-",
		},
		"weight above allow": {
			config: Config{Rate: PerSecond(1)},
			weight: 3,
			at:     []time.Duration{0, 2999 * ms, 3000 * ms},
			want:   "+-+",
		},
		"window": {
			config: Config{Rate: PerSecond(2), SlidingWindow: true},
			weight: 1,
			at:     []time.Duration{0, 600 * ms, 999 * ms, 1000 * ms, 1100 * ms, 1600 * ms},
			want:   "++-+-+",
		},
		"too heavy for the window": {
			config: Config{Rate: PerSecond(2), SlidingWindow: true},
			weight: 3,
			at:     []time.Duration{0},
			want:   "-",
		},
	} {
		l, clock := newVirtualLimiter(t, c.config)
		var got strings.Builder
		for _, at := range c.at {
			clock.AdvanceTo(epoch.Add(at))
			if l.Allow(Request{Weight: c.weight}).Allowed {
				got.WriteString("+")
			} else {
				got.WriteString("-")
			}
		}
		if got.String() != c.want {
			t.Errorf("%s: got %s, want %s", name, got.String(), c.want)
		}
	}
}

func TestParseRate(t *testing.T) {
	for text, want := range map[string]Rate{"30pm": PerMinute(30), " 10PS ": PerSecond(10), "1000000000ps": PerSecond(MaxAllow)} {
		if got, err := ParseRate(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "5", "0ps", "-1ps", "+1ps", "1.5ps", "5ph", "ps", "1000000001ps", "5 ps"} {
		if _, err := ParseRate(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestNewRefusesBadConfig(t *testing.T) {
	for _, config := range []Config{{}, {Rate: Rate{1, time.Hour}}, {Rate: PerSecond(1), BufferSize: -1}} {
		if _, err := New(config); err == nil {
			t.Errorf("%+v was accepted", config)
		}
	}
}

func TestOneOfACrowdPasses(t *testing.T) {
	l, _ := newVirtualLimiter(t, Config{Rate: PerMinute(1), Burst: 3})
	var passed atomic.Int64
	var crowd sync.WaitGroup
	for range 200 {
		crowd.Go(func() {
			if l.Allow(Request{Key: "k"}).Allowed {
				passed.Add(1)
			}
		})
	}
	crowd.Wait()
	if passed.Load() != 3 {
		t.Errorf("%d passed, want 3", passed.Load())
	}
}

func TestWaitCancelAndClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, _ := New(Config{Rate: PerSecond(1), BufferSize: 3})
		start := time.Now()
		got := make([]string, 5)
		second, hangUp := context.WithCancel(t.Context())
		for i, ctx := range []context.Context{t.Context(), second, t.Context(), t.Context(), t.Context()} {
			go func() {
				d, err := l.Wait(ctx, Request{})
				got[i] = fmt.Sprint(d.Allowed, errors.Is(err, context.Canceled), time.Since(start))
			}()
			synctest.Wait()
		}
		time.Sleep(500 * ms)
		hangUp()
		time.Sleep(time.Second)
		l.Close()
		synctest.Wait()
		want := []string{"true false 0s", "false true 500ms", "true false 1s", "false false 1.5s", "false false 0s"}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestLiveKeysAreNeverEvicted(t *testing.T) {
	l, clock := newVirtualLimiter(t, Config{Rate: PerMinute(1), MaxKeys: 2})
	allow := func(keys ...string) (got []bool) {
		for _, key := range keys {
			got = append(got, l.Allow(Request{Key: key}).Allowed)
		}
		return got
	}
	if got := allow("a", "b", "c", "d", "a", "b"); !slices.Equal(got, []bool{true, true, true, false, false, false}) {
		t.Errorf("when full: %v", got)
	}
	if l.memory.report().Overflowed != 2 {
		t.Errorf("overflowed: %d", l.memory.report().Overflowed)
	}
	clock.Advance(time.Minute)
	if got := allow("e", "f", "g", "h"); !slices.Equal(got, []bool{true, true, true, false}) {
		t.Errorf("after the keys went quiet: %v", got)
	}
}

func TestBucketsAreReclaimedWhenNoRateWouldRefuse(t *testing.T) {
	for _, sliding := range []bool{false, true} {
		l, clock := newVirtualLimiter(t, Config{Rate: PerMinute(1), SlidingWindow: sliding})
		for i := range 5000 {
			l.Allow(Request{Key: fmt.Sprint(i)})
		}
		clock.Advance(59 * time.Second)
		before := l.Keys()
		clock.Advance(2 * time.Second)
		if before != 5000 || l.Keys() != 0 || clock.Step() {
			t.Errorf("sliding %v: %d keys before their time, %d after, or a timer is left", sliding, before, l.Keys())
		}
	}
}

func TestDecisionAllocatesNothing(t *testing.T) {
	for _, config := range []Config{{Rate: PerSecond(1000)}, {Rate: PerMinute(1)}, {Rate: PerSecond(100000), SlidingWindow: true}} {
		l, clock := newVirtualLimiter(t, config)
		decide := func() {
			clock.Advance(ms)
			l.Allow(Request{Key: "k"})
		}
		for range 3000 {
			decide()
		}
		if allocations := testing.AllocsPerRun(500, decide); allocations != 0 {
			t.Errorf("%+v: %v allocations", config, allocations)
		}
	}
}
