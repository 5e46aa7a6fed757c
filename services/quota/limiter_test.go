package quota

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
)

func at(text string) time.Time {
	t, err := time.Parse(time.DateTime, text)
	if err != nil {
		panic(err)
	}
	return t
}

func newVirtualLimiter(t *testing.T, config Config, now string) (*Limiter, *vclock.Clock) {
	t.Helper()
	clock := vclock.New(at(now))
	config.Clock = clock
	l, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	return l, clock
}

func TestWindowsEndWhenTheyShould(t *testing.T) {
	newYearInParis := time.Date(2027, 1, 1, 0, 0, 0, 0, time.FixedZone("", 3600))
	for _, c := range []struct {
		config     Config
		first, end string
	}{
		{Config{}, "2027-03-04 10:00:20", "2027-03-04 10:01:20"},
		{Config{Unit: Day, Interval: 2}, "2027-03-04 10:00:20", "2027-03-06 10:00:20"},
		{Config{Unit: Week}, "2027-03-04 10:00:20", "2027-03-11 10:00:20"},
		{Config{Unit: Hour, StartTime: at("2020-01-01 00:15:00")}, "2027-03-04 10:00:20", "2027-03-04 10:15:00"},
		{Config{Unit: Hour, StartTime: at("2030-01-01 00:15:00")}, "2027-03-04 10:20:00", "2027-03-04 11:15:00"},
		{Config{Unit: Month}, "2028-02-27 23:00:00", "2028-03-01 00:00:00"},
		{Config{Unit: Month}, "2027-12-31 23:59:59", "2028-01-01 00:00:00"},
		{Config{Unit: Month, Interval: 3, StartTime: at("2020-01-01 00:00:00")}, "2027-06-28 00:00:00", "2027-07-01 00:00:00"},
		{Config{Unit: Month, Interval: 3, StartTime: newYearInParis}, "2027-01-02 00:00:00", "2027-04-01 00:00:00"},
		{Config{Unit: Hour, RollingWindow: true}, "2027-03-04 10:00:20", "2027-03-04 11:00:20"},
	} {
		c.config.Allow = 1
		l, clock := newVirtualLimiter(t, c.config, c.first)
		first := l.Allow(Request{})
		clock.AdvanceTo(at(c.end).Add(-time.Nanosecond))
		last := l.Allow(Request{})
		clock.AdvanceTo(at(c.end))
		if !first.Allowed || first.Reset != at(c.end).Sub(at(c.first)) || last.Allowed || last.RetryAfter != 1 || !l.Allow(Request{}).Allowed {
			t.Errorf("%+v from %s: first %+v, last %+v", c.config, c.first, first, last)
		}
	}
}

func TestRollingWindowFreesOnePassAtATime(t *testing.T) {
	l, clock := newVirtualLimiter(t, Config{Allow: 2, RollingWindow: true}, "2027-01-01 00:00:00")
	l.Allow(Request{})
	clock.Advance(40 * time.Second)
	l.Allow(Request{})
	clock.Advance(20 * time.Second)
	if first, second := l.Allow(Request{}), l.Allow(Request{}); !first.Allowed || second.Allowed || second.RetryAfter != 40*time.Second {
		t.Errorf("got %+v and %+v", first, second)
	}
}

func TestRefund(t *testing.T) {
	for _, rolling := range []bool{false, true} {
		l, clock := newVirtualLimiter(t, Config{Allow: 3, RollingWindow: rolling}, "2027-01-01 00:00:00")
		old := l.Allow(Request{})
		refunded := l.Allow(Request{Weight: 2})
		refunded.Refund()
		refunded.Refund()
		if d := l.Allow(Request{}); d.Remaining != 1 {
			t.Errorf("rolling %v: %d remain after a refund", rolling, d.Remaining)
		}
		clock.Advance(61 * time.Second)
		if l.Keys() != 0 {
			t.Errorf("rolling %v: the count was not reclaimed", rolling)
		}
		l.Allow(Request{Weight: 3})
		old.Refund()
		if l.Allow(Request{}).Allowed {
			t.Errorf("rolling %v: a refund reached the next window", rolling)
		}
	}
}

func TestNeverPassesMoreThanItAllows(t *testing.T) {
	for seed := range uint64(20) {
		const allow = 500
		l, _ := newVirtualLimiter(t, Config{Allow: allow, RollingWindow: seed%2 == 0}, "2027-01-01 00:00:00")
		var kept atomic.Int64
		var clients sync.WaitGroup
		for client := range uint64(8) {
			clients.Go(func() {
				random := rand.New(rand.NewPCG(seed, client))
				for range 200 {
					weight := 1 + random.Int64N(5)
					if d := l.Allow(Request{Weight: weight}); d.Allowed && random.IntN(3) == 0 {
						d.Refund()
					} else if d.Allowed {
						kept.Add(weight)
					}
				}
			})
		}
		clients.Wait()
		for l.Allow(Request{}).Allowed {
			kept.Add(1)
		}
		if kept.Load() != allow {
			t.Fatalf("seed %d: a weight of %d passed", seed, kept.Load())
		}
	}
}

func TestNewRefusesBadConfig(t *testing.T) {
	for _, config := range []Config{
		{},
		{Allow: 1, Unit: "year"},
		{Allow: 1, Unit: Month, RollingWindow: true},
		{Allow: 1, Unit: Week, Interval: 1 << 40},
	} {
		if _, err := New(config); err == nil {
			t.Errorf("%+v was accepted", config)
		}
	}
}

func TestARequestThatUsedNothingLeavesNoKey(t *testing.T) {
	for _, rolling := range []bool{false, true} {
		l, _ := newVirtualLimiter(t, Config{Allow: 2, Unit: Week, RollingWindow: rolling}, "2027-01-01 00:00:00")
		l.Allow(Request{Key: "too heavy", Weight: 3})
		first := l.Allow(Request{Key: "refunded"})
		second := l.Allow(Request{Key: "refunded"})
		first.Refund()
		if l.Keys() != 1 {
			t.Errorf("rolling %v: %d keys while one request still counts", rolling, l.Keys())
		}
		second.Refund()
		if l.Keys() != 0 {
			t.Errorf("rolling %v: %d keys are left", rolling, l.Keys())
		}
	}
}

func TestARefundedRequestDoesNotProlongARollingKey(t *testing.T) {
	l, clock := newVirtualLimiter(t, Config{Allow: 2, RollingWindow: true}, "2027-01-01 00:00:00")
	l.Allow(Request{})
	clock.Advance(50 * time.Second)
	l.Allow(Request{}).Refund()
	clock.Advance(12 * time.Second)
	if l.Keys() != 0 {
		t.Error("the key has outlived the one request that counted")
	}
}
