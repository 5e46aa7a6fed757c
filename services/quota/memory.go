package quota

import (
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
	"github.com/sluice-gateway/sluice/services/internal/window"
)

// ask is one request before a quota.
type ask struct {
	key           string
	allow, weight int64
	fault         *services.Fault // the ready-made violation for this allowance, or nil
}

// verdict builds the answer from the count after the decision.
func (a ask) verdict(p *period, passed bool, used int64, length, reset time.Duration) services.Verdict {
	v := services.Verdict{Usage: services.Usage{
		Limit: a.allow, Window: length, Used: used, Remaining: max(0, a.allow-used), Reset: reset, Quota: true,
	}}
	if !passed {
		v.Fault, v.RetryAfter, v.Reason = a.fault, max(reset, 1), "the quota is spent, and has room again"
		v.Usage.Exceeded = max(1, a.weight-v.Usage.Remaining)
		if v.Fault == nil {
			v.Fault = violation(a.allow, p)
		}
	}
	return v
}

// counter is one key's window.
type counter struct{ end, used int64 }

// memory is a quota whose counts are in this process.
type memory struct {
	clock  services.Clock
	now    func() int64
	period atomic.Pointer[period]
	keys   *keytable.Map[counter, window.Log]
}

func newMemory(clock services.Clock) *memory {
	m := &memory{clock: clock, now: keytable.Nanoseconds(clock)}
	m.keys = keytable.New(clock, m.expiry)
	return m
}

func (m *memory) expiry(c *counter, log *window.Log) int64 {
	if p := m.period.Load(); p.rolling && log != nil {
		return max(c.end, log.Last()+p.span()) // a reload may have lengthened the window
	}
	return c.end
}

// configure changes the settings and keeps the counts.
func (m *memory) configure(p period, maxKeys int64) {
	m.period.Store(&p)
	m.keys.Configure(maxKeys)
}

func (m *memory) take(now int64, a ask) services.Verdict {
	p := m.period.Load()
	var e keytable.Entry[counter, window.Log]
	m.keys.Lock(&e, m.keys.Ref(a.key), now)
	defer e.Unlock()
	now, c := e.Now, e.Value
	_, end := p.around(now)
	if c.end <= now {
		c.used = 0
	}
	reset := end
	if p.rolling {
		if e.Extra() == nil && c.used > 0 { // a reload has made the window roll
			e.NeedExtra().Add(now, p.span(), c.used)
		}
		c.used = e.NeedExtra().Used(now, p.span())
	} else if c.used > 0 {
		end = min(end, c.end) // the smaller, in case a reload has shortened the window
		c.end, reset = end, end
	}
	passed := a.weight <= a.allow-c.used
	if passed {
		c.end, c.used = end, c.used+a.weight
	}
	if p.rolling {
		log, room := e.Extra(), max(0, a.allow-a.weight)
		if passed {
			log.Add(now, p.span(), a.weight)
			room = c.used - 1
		}
		if open := log.OpenAt(p.span(), room); open > now {
			reset = open
		}
	}
	v := a.verdict(p, passed, c.used, p.length(now), time.Duration(reset-now))
	if passed {
		ref, at, until, weight := e.Ref, now, end, a.weight // copies, so that a refusal allocates nothing
		v.Refund = func() { m.refund(ref, p, at, until, weight) }
	}
	return v
}

// follow copies a count from Redis, and returns what takes the request back. Of
// a rolling window it knows only this node's own passes.
func (m *memory) follow(now int64, a ask, passed bool, theirs counter) (undo func()) {
	p := m.period.Load()
	var e keytable.Entry[counter, window.Log]
	m.keys.Lock(&e, m.keys.Ref(a.key), now)
	defer e.Unlock()
	switch {
	case e.Overflowed():
		return func() {}
	case !p.rolling:
		*e.Value = theirs
	case passed:
		e.NeedExtra().Add(e.Now, p.span(), a.weight)
		e.Value.end = e.Now + p.span()
	}
	ref, at := e.Ref, e.Now
	return func() { m.refund(ref, p, at, theirs.end, a.weight) }
}

// refund takes back what passed at the given time, unless its window is over.
func (m *memory) refund(ref keytable.Ref, p *period, at, end, weight int64) {
	e, ok := m.keys.Find(ref, at)
	if !ok {
		return
	}
	defer e.Unlock()
	if log := e.Extra(); p.rolling && log != nil {
		log.Refund(at, p.span(), weight)
	} else if e.Value.end == end {
		e.Value.used = max(0, e.Value.used-weight)
	}
}

func (m *memory) report() services.Report {
	return services.Report{Keys: m.keys.Live(), Overflowed: m.keys.Overflowed()}
}

// Close stops the timers.
func (m *memory) Close() error {
	m.keys.Close()
	return nil
}
