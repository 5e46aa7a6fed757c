package spikearrest

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/window"
)

// This file is the whole arithmetic of a spike arrest. It takes the time as an
// argument, in nanoseconds, and works in integers.

// demand is what one request asks of a bucket.
type demand struct {
	rate    Rate
	weight  int64
	sliding bool // the sliding window, not smoothing
}

// bucket is the state of smoothing: debt intervals must go by, counted from
// base, until the bucket is as good as new. It is GCRA with the theoretical
// arrival time kept as two numbers, so that each request can bring its own
// interval.
type bucket struct{ base, debt int64 }

func (b bucket) owed(now int64, rate Rate) int64 { return max(0, b.debt-rate.intervals(now-b.base)) }

// paidDownAt returns the time at which at most debt is owed.
func (b bucket) paidDownAt(rate Rate, debt int64) int64 {
	if b.debt <= debt {
		return 0
	}
	return b.base + rate.span(b.debt-debt)
}

func (b *bucket) record(now int64, d demand, burst int64) {
	owed := b.owed(now, d.rate)
	switch {
	case owed == 0:
		b.base = now
	case owed >= burst: // only after a pass by the sliding window
		b.base = now
		owed = burst - 1
	default:
		b.base += d.rate.span(b.debt - owed)
	}
	b.debt = owed + d.weight
}

// windows is the state of the sliding window, for each unit that a rate can have.
type windows struct{ second, minute window.Log }

func (l *windows) of(rate Rate) *window.Log {
	if rate.Per == time.Minute {
		return &l.minute
	}
	return &l.second
}

// limitSet is every rate and algorithm that could be applied to a limiter's buckets. It decides
// what a pass is recorded in, and for how long. A pass counts in all of it, so
// a client gains nothing by switching between rates or algorithms.
type limitSet struct {
	slowest        Rate // of smoothing; zero if nothing smooths
	second, minute bool // sliding windows of these lengths
	ratesVary      bool // more than one rate can pay a smoothing bucket down
}

func (r *limitSet) include(rate Rate, sliding bool) {
	if r.usesSmoothing() && (sliding || rate != r.slowest) {
		r.ratesVary = true
	}
	if r.usesWindow() && !sliding {
		r.ratesVary = true
	}
	switch {
	case sliding && rate.Per == time.Minute:
		r.minute = true
	case sliding:
		r.second = true
	case !r.usesSmoothing() || rate.slowerThan(r.slowest):
		r.slowest = rate
	}
}

func (r *limitSet) usesSmoothing() bool { return r.slowest.Allow > 0 }

func (r *limitSet) usesWindow() bool { return r.second || r.minute }

// keyState is one key's state, with the settings to read it by.
type keyState struct {
	*settings
	bucket  *bucket
	windows *windows // nil unless a window is in use
}

// maxDebt is the most that a bucket owes at the rate. A request's own weight is
// at most its own allowance, but at a later request's slower rate it could be
// worth years; so where both vary, it is worth at most a minute.
func (s *settings) maxDebt(rate Rate) int64 {
	if !s.ratesVary || !s.weightsVary {
		return never
	}
	return s.burst - 1 + max(rate.intervals(int64(time.Minute)), s.maxFixedWeight)
}

// bucketFor returns the smoothing bucket as it stands for a request at the rate.
func (k *keyState) bucketFor(rate Rate) bucket {
	return bucket{base: k.bucket.base, debt: min(k.bucket.debt, k.maxDebt(rate))}
}

// openAt returns the first time at which the demand can pass.
func (k *keyState) openAt(d demand) int64 {
	if d.sliding {
		return k.windows.of(d.rate).OpenAt(int64(d.rate.Per), max(0, d.rate.Allow-d.weight))
	}
	return k.bucketFor(d.rate).paidDownAt(d.rate, k.burst-1)
}

func (k *keyState) record(now int64, d demand) {
	k.bucket.debt = min(k.bucket.debt, k.maxDebt(d.rate))
	k.bucket.record(now, d, k.burst)
	if k.second || d.sliding && d.rate.Per == time.Second {
		k.windows.second.Add(now, int64(time.Second), d.weight)
	}
	if k.minute || d.sliding && d.rate.Per == time.Minute {
		k.windows.minute.Add(now, int64(time.Minute), d.weight)
	}
}

// readUsage fills in the usage. Verdicts are filled in place throughout, because
// copying them took a third of a decision's time.
func (k *keyState) readUsage(u *services.Usage, now int64, d demand) {
	u.Limit = d.rate.Allow
	u.Window = d.rate.Per
	var moreAt int64 // when more can pass than now
	if d.sliding {
		log := k.windows.of(d.rate)
		u.Used = log.Used(now, int64(d.rate.Per))
		u.Remaining = max(0, d.rate.Allow-u.Used)
		moreAt = log.OpenAt(int64(d.rate.Per), max(0, min(u.Used, d.rate.Allow)-1))
	} else {
		b := k.bucketFor(d.rate)
		u.Used = b.owed(now, d.rate)
		u.Remaining = max(0, k.burst-u.Used)
		moreAt = b.paidDownAt(d.rate, min(u.Used, k.burst)-1)
	}
	u.Reset = time.Duration(max(0, moreAt-now))
}

// expiry returns the time from which no limit in use would refuse a request.
func (k *keyState) expiry() int64 {
	var at int64
	if k.usesSmoothing() {
		at = k.bucketFor(k.slowest).paidDownAt(k.slowest, 0)
	}
	if k.windows != nil {
		at = max(at, k.windows.second.Last()+int64(time.Second), k.windows.minute.Last()+int64(time.Minute))
	}
	return at
}

// clone returns a copy for working out what will happen.
func (k *keyState) clone() keyState {
	return keyState{
		settings: k.settings,
		bucket:   new(*k.bucket),
		windows:  &windows{second: k.windows.second.Clone(), minute: k.windows.minute.Clone()},
	}
}
