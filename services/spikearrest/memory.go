package spikearrest

import (
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
)

// settings are what a limiter knows besides its buckets. A reload replaces them.
type settings struct {
	reach
	burst         int64
	bufferSize    int
	maxWait       time.Duration // 0 for no limit
	maxKeys       int64
	chosenWeights bool  // some weights come from requests
	heaviest      int64 // of those that do not
	// For requests that wait through a reload: each site's rate, and the rate of
	// all sites if they agree.
	rates  map[string]siteRate
	common siteRate
}

// siteRate is the rate that the spec gives in one place, or zero if it gives none.
type siteRate struct {
	Rate
	fallback bool // it holds only for a request that brings none
}

// ask is one request before the limiter.
type ask struct {
	claim
	key     string
	client  uint64          // who it is, for the fair buffer
	site    string          // where the policy is applied
	fault   *services.Fault // the ready-made violation for this rate, or nil
	canWait bool
	resume  func(services.Verdict)
	counted bool // in hearsay.asking
	ownRate bool // the request brought its rate
}

// refuse makes v, whose usage has been read, a refusal.
func (a *ask) refuse(v *services.Verdict, retryAfter int64) {
	if v.Fault = a.fault; v.Fault == nil {
		v.Fault = violation(a.rate)
	}
	if v.Reason = "the next slot opens"; a.sliding {
		v.Reason = "the window is full, and has room"
	}
	u := &v.Usage
	u.Limit, u.Window, u.Exceeded = a.rate.Allow, a.rate.Per, max(1, a.weight-u.Remaining)
	u.Remaining, u.Reset = 0, time.Duration(max(retryAfter, 1))
	v.RetryAfter = u.Reset
}

// Reasons for a refusal other than the limit itself.
const (
	bufferFull  = "the buffer is full, and a place opens"
	waitTooLong = "the wait would be longer than maxWait: its slot is"
)

// tooHeavy refuses a weight that is above the whole allowance.
func (a *ask) tooHeavy(v *services.Verdict) {
	a.refuse(v, int64(a.rate.Per))
	v.Reason = "its weight is above the whole allowance; it is told to retry"
}

// extra is the part of a key's state that plain smoothing does without.
type extra struct {
	logs    logs
	buffer  *buffer  // nil while nobody waits
	hearsay *hearsay // only with Redis
}

type entry = keytable.Entry[bucket, extra]

// memory is a spike arrest whose state is in this process.
type memory struct {
	clock    services.Clock
	now      func() int64
	settings atomic.Pointer[settings]
	keys     *keytable.Map[bucket, extra]
	closed   atomic.Bool
}

func newMemory(clock services.Clock) *memory {
	m := &memory{clock: clock, now: keytable.Nanoseconds(clock)}
	m.keys = keytable.New(clock, m.expiry)
	return m
}

// configure changes the settings. Buckets and queues stay, and the new rates
// apply to them at once.
func (m *memory) configure(s settings) {
	m.settings.Store(&s)
	m.keys.Configure(s.maxKeys)
	m.keys.Each(m.now(), func(e entry) {
		b := e.Extra().buffer
		if b == nil {
			return
		}
		for w := range b.all {
			s.rerate(w)
		}
		b.disturb(e.Now)
		m.release(&e)
	})
}

func (m *memory) expiry(b *bucket, x *extra) int64 {
	gauge := meter{settings: m.settings.Load(), bucket: b}
	if x == nil {
		return gauge.expiry()
	}
	if x.buffer != nil || x.hearsay != nil && x.hearsay.asking > 0 {
		return m.now() + 1 // look again at the next sweep
	}
	if gauge.logs = &x.logs; x.hearsay != nil {
		return max(gauge.expiry(), x.hearsay.until, x.hearsay.hotUntil)
	}
	return gauge.expiry()
}

func (m *memory) meter(e *entry, sliding bool) meter {
	gauge := meter{settings: m.settings.Load(), bucket: e.Value}
	if sliding || gauge.slides() {
		gauge.logs = &e.NeedExtra().logs
	}
	return gauge
}

// take decides on one request, and fills in v.
func (m *memory) take(now int64, a *ask, v *services.Verdict) {
	var e entry
	m.keys.Lock(&e, m.keys.Ref(a.key), now)
	gauge := m.meter(&e, a.sliding)
	first := e.Extra() == nil || m.release(&e) == nil // nobody overtakes a request that waits, even if its timer is late
	open := gauge.openAt(a.claim)
	switch {
	case first && open <= e.Now:
		gauge.record(e.Now, a.claim)
		gauge.read(&v.Usage, e.Now, a.claim)
	case first && (gauge.bufferSize == 0 || !a.canWait):
		gauge.read(&v.Usage, e.Now, a.claim)
		a.refuse(v, open-e.Now)
	default:
		m.join(&e, a, v)
	}
	e.Unlock()
}

// rerate gives a request that waits through a reload its site's new rate or,
// if that site is gone, the rate that all the sites now have.
func (s *settings) rerate(w *waiter) {
	rate, ok := s.rates[w.site]
	if !ok {
		rate = s.common
	}
	if rate.Allow > 0 && rate.Rate != w.rate && (!rate.fallback || !w.ownRate) {
		w.rate, w.fault, w.ownRate = rate.Rate, nil, false
	}
}

func (s *settings) tooLong(wait int64) bool { return s.maxWait > 0 && wait > int64(s.maxWait) }

func (m *memory) report() services.Report {
	return services.Report{Keys: m.keys.Live(), Overflowed: m.keys.Overflowed()}
}

// Close refuses the requests that wait, and lets no more wait.
func (m *memory) Close() error {
	m.closed.Store(true)
	m.keys.Close()
	m.keys.Each(m.now(), func(e entry) {
		if b := e.Extra().buffer; b != nil {
			for b.size > 0 {
				m.drop(&e, b, b.next())
			}
			m.release(&e)
		}
	})
	return nil
}
