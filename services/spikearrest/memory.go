package spikearrest

import (
	"sync/atomic"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
)

// extra is the part of a key's state that plain smoothing does without.
type extra struct {
	windows windows
	buffer  *buffer      // nil while nobody waits
	remote  *remoteState // only with Redis
	resets  *resetWatch  // only with Redis, once the local copy has refused a request
}

type entry = keytable.Entry[bucket, extra]

// memoryLimiter is a spike arrest whose state is in this process.
type memoryLimiter struct {
	clock    services.Clock
	now      func() int64
	settings atomic.Pointer[settings]
	keys     *keytable.Map[bucket, extra]
	closed   atomic.Bool
}

func newMemoryLimiter(clock services.Clock) *memoryLimiter {
	m := &memoryLimiter{clock: clock, now: keytable.Nanoseconds(clock)}
	m.keys = keytable.New(clock, m.expiry)
	return m
}

// configure changes the settings. Buckets and queues stay, and the new rates
// apply to them at once.
func (m *memoryLimiter) configure(s settings) {
	m.settings.Store(&s)
	m.keys.Configure(s.maxKeys)
	m.keys.Each(m.now(), func(e entry) {
		b := e.Extra().buffer
		if b == nil {
			return
		}
		for w := range b.queue.All {
			s.updateRate(&w.request)
		}
		b.reschedule(e.Now)
		m.release(&e)
	})
}

func (m *memoryLimiter) expiry(b *bucket, x *extra) int64 {
	state := keyState{settings: m.settings.Load(), bucket: b}
	if x == nil {
		return state.expiry()
	}
	if x.buffer != nil || x.remote != nil && x.remote.inFlight > 0 {
		return m.now() + 1 // look again at the next sweep
	}
	state.windows = &x.windows
	if x.remote != nil {
		return max(state.expiry(), x.remote.windowUntil, x.remote.floodedUntil)
	}
	return state.expiry()
}

func (m *memoryLimiter) stateOf(e *entry, sliding bool) keyState {
	state := keyState{settings: m.settings.Load(), bucket: e.Value}
	if sliding || state.usesWindow() {
		state.windows = &e.NeedExtra().windows
	}
	return state
}

// take decides on one request, and fills in v.
func (m *memoryLimiter) take(now int64, req *request, v *services.Verdict) {
	var e entry
	m.keys.Lock(&e, m.keys.Ref(req.key), now)
	state := m.stateOf(&e, req.sliding)
	// Only a higher priority overtakes a request that waits, even if its timer is late.
	var b *buffer
	if e.Extra() != nil {
		b = m.release(&e)
	}
	isNext := b == nil || req.outranks(b.queue.Front())
	openAt := state.openAt(req.demand)
	switch {
	case isNext && openAt <= e.Now:
		state.record(e.Now, req.demand)
		state.readUsage(&v.Usage, e.Now, req.demand)
		if b != nil {
			b.reschedule(e.Now)
			m.release(&e)
		}
	case b == nil && (state.bufferSize == 0 || !req.canWait):
		state.readUsage(&v.Usage, e.Now, req.demand)
		req.refuse(v, openAt-e.Now)
	default:
		m.enqueue(&e, req, v)
	}
	e.Unlock()
}

func (m *memoryLimiter) report() services.Report {
	return services.Report{Keys: m.keys.Live(), Overflowed: m.keys.Overflowed()}
}

// Close refuses the requests that wait, and lets no more wait.
func (m *memoryLimiter) Close() error {
	m.closed.Store(true)
	m.keys.Close()
	m.keys.Each(m.now(), func(e entry) {
		b := e.Extra().buffer
		if b == nil {
			return
		}
		for b.queue.Len() > 0 {
			m.evict(&e, b, b.queue.Front(), reasonClosed)
		}
		m.release(&e)
	})
	return nil
}
