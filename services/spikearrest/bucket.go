package spikearrest

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/window"
)

// This file is the whole arithmetic of a spike arrest. It takes the time as an
// argument, in nanoseconds, and works in integers.

// claim is what one request asks of a bucket.
type claim struct {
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

func (b *bucket) record(now int64, c claim, burst int64) {
	owed := b.owed(now, c.rate)
	if owed == 0 || owed >= burst { // the latter after a pass by the sliding window
		b.base, owed = now, min(owed, burst-1)
	} else {
		b.base += c.rate.span(b.debt - owed)
	}
	b.debt = owed + c.weight
}

// logs is the state of the sliding window, for each unit that a rate can have.
type logs struct{ second, minute window.Log }

func (l *logs) of(rate Rate) *window.Log {
	if rate.Per == time.Minute {
		return &l.minute
	}
	return &l.second
}

// reach is every claim that could be made on a limiter's buckets. It decides
// what a pass is recorded in, and for how long. A pass counts in all of it, so
// a client gains nothing by switching between rates or algorithms.
type reach struct {
	slowest        Rate // of smoothing; zero if nothing smooths
	second, minute bool // sliding windows of these lengths
	varied         bool // more than one rate can pay a smoothing bucket down
}

func (r *reach) include(rate Rate, sliding bool) {
	r.varied = r.varied || r.slowest.Allow > 0 && (sliding || rate != r.slowest) || !sliding && r.slides()
	switch {
	case sliding && rate.Per == time.Minute:
		r.minute = true
	case sliding:
		r.second = true
	case r.slowest.Allow == 0 || rate.slowerThan(r.slowest):
		r.slowest = rate
	}
}

func (r *reach) slides() bool { return r.second || r.minute }

// meter is one key's state, with the settings to read it by.
type meter struct {
	*settings
	bucket *bucket
	logs   *logs // nil unless a window is in use
}

// ceiling is the most that a bucket owes at the rate. A request's own weight is
// at most its own allowance, but at a later request's slower rate it could be
// worth years; so where both vary, it is worth at most a minute.
func (s *settings) ceiling(rate Rate) int64 {
	if !s.varied || !s.chosenWeights {
		return never
	}
	return s.minutesWorth(rate)
}

func (s *settings) minutesWorth(rate Rate) int64 {
	return s.burst - 1 + max(rate.intervals(int64(time.Minute)), s.heaviest)
}

// at returns the smoothing bucket as it stands for a request at the rate.
func (m *meter) at(rate Rate) bucket {
	return bucket{m.bucket.base, min(m.bucket.debt, m.ceiling(rate))}
}

// openAt returns the first time at which the claim can pass.
func (m *meter) openAt(c claim) int64 {
	if c.sliding {
		return m.logs.of(c.rate).OpenAt(int64(c.rate.Per), max(0, c.rate.Allow-c.weight))
	}
	return m.at(c.rate).paidDownAt(c.rate, m.burst-1)
}

func (m *meter) record(now int64, c claim) {
	m.bucket.debt = min(m.bucket.debt, m.ceiling(c.rate))
	m.bucket.record(now, c, m.burst)
	if m.second || c.sliding && c.rate.Per == time.Second {
		m.logs.second.Add(now, int64(time.Second), c.weight)
	}
	if m.minute || c.sliding && c.rate.Per == time.Minute {
		m.logs.minute.Add(now, int64(time.Minute), c.weight)
	}
}

// read fills in the usage. Verdicts are filled in place throughout, because
// copying them took a third of a decision's time.
func (m *meter) read(u *services.Usage, now int64, c claim) {
	u.Limit, u.Window = c.rate.Allow, c.rate.Per
	var more int64 // when more can pass than now
	if c.sliding {
		log := m.logs.of(c.rate)
		u.Used = log.Used(now, int64(c.rate.Per))
		u.Remaining = max(0, c.rate.Allow-u.Used)
		more = log.OpenAt(int64(c.rate.Per), max(0, min(u.Used, c.rate.Allow)-1))
	} else {
		b := m.at(c.rate)
		u.Used = b.owed(now, c.rate)
		u.Remaining = max(0, m.burst-u.Used)
		more = b.paidDownAt(c.rate, min(u.Used, m.burst)-1)
	}
	u.Reset = time.Duration(max(0, more-now))
}

// expiry returns the time from which no claim within reach would be refused.
func (m *meter) expiry() int64 {
	var at int64
	if m.slowest.Allow > 0 {
		at = m.at(m.slowest).paidDownAt(m.slowest, 0)
	}
	if m.logs != nil {
		at = max(at, m.logs.second.Last()+int64(time.Second), m.logs.minute.Last()+int64(time.Minute))
	}
	return at
}

// clone returns a meter for working out what will happen.
func (m *meter) clone() meter {
	return meter{m.settings, new(*m.bucket), &logs{m.logs.second.Clone(), m.logs.minute.Clone()}}
}
