package spikearrest

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

// maxCatchUp bounds how far smoothing makes up for a late timer. A waiting
// request is booked at its slot, not at the moment its timer ran, or every
// timer's lateness would come off the rate. The bound keeps a stalled process
// from releasing a spike of its own.
const maxCatchUp = int64(25 * time.Millisecond)

// buffer is one key's waiting requests. The key's lock guards it.
type buffer struct {
	queue    waitqueue.Queue[*waiter]
	timer    services.Timer
	due      int64     // the next request's slot, which the timer is set for
	earliest int64     // no slot lies before this time
	forecast *forecast // after all that wait; nil if it must be worked out again
}

// forecast is a key's state after some requests have passed, the last at time at.
type forecast struct {
	keyState
	at int64
}

func (f *forecast) slot(d demand) int64 { return max(f.at, f.openAt(d)) }

func (f *forecast) pass(d demand) {
	f.at = f.slot(d)
	f.record(f.at, d)
}

// reschedule notes that the order or the rates have changed.
func (b *buffer) reschedule(now int64) {
	b.forecast = nil
	b.earliest = now
}

// enqueue queues a request that cannot pass now, or refuses it.
func (m *memoryLimiter) enqueue(e *entry, req *request, v *services.Verdict) {
	state := m.stateOf(e, req.sliding)
	x := e.NeedExtra()
	if x.buffer == nil {
		x.buffer = &buffer{}
	}
	b := x.buffer
	defer m.release(e) // sets the timer, or frees a buffer that stayed empty

	var victim *waiter
	full := b.queue.Len() >= state.bufferSize || !req.canWait || m.closed.Load()
	if full {
		victim, _ = b.queue.Victim(req.class)
		if victim == nil || req.resume == nil {
			m.refuse(e, req, v, max(b.due, state.openAt(req.demand)), reasonBufferFull)
			return
		}
	}
	if state.maxWait > 0 {
		slot := m.predictSlot(e, b, req)
		if state.exceedsMaxWait(slot - e.Now) {
			m.refuse(e, req, v, slot, reasonWaitTooLong)
			return
		}
	}
	if victim != nil {
		m.evict(e, b, victim, req.reasonToEvict(victim))
	}
	v.Waiter = m.addWaiter(e, b, req, state.settings)
	state.readUsage(&v.Usage, e.Now, req.demand)
	v.Usage.Remaining = 0
}

func (m *memoryLimiter) addWaiter(e *entry, b *buffer, req *request, set *settings) *waiter {
	if b.forecast != nil && b.queue.WouldBeLast(req.class) {
		b.forecast.pass(req.demand)
	} else {
		b.forecast = nil
	}
	w := &waiter{request: *req, arrived: e.Now, ref: e.Ref, cancel: m.cancel}
	w.key = "" // the queue has no use for it, and it may be long
	w.place = b.queue.Push(w.class, w.weight, w)
	if set.maxWait > 0 {
		w.place.SetDeadline(m.clock, set.waitTimeout(), func() { m.expire(w) })
	}
	return w
}

func (m *memoryLimiter) refuse(e *entry, req *request, v *services.Verdict, retryAt int64, reason string) {
	state := m.stateOf(e, req.sliding)
	state.readUsage(&v.Usage, e.Now, req.demand)
	req.refuse(v, retryAt-e.Now)
	v.Reason = reason
}

// predictSlot returns the slot that a new request would get.
func (m *memoryLimiter) predictSlot(e *entry, b *buffer, req *request) int64 {
	last := b.queue.WouldBeLast(req.class)
	f := b.forecast
	if f == nil || !last {
		state := m.stateOf(e, true)
		f = &forecast{keyState: state.clone(), at: e.Now}
		for w := range b.queue.Ahead(req.class) {
			f.pass(w.demand)
		}
	}
	if last {
		b.forecast = f
	}
	return f.slot(req.demand)
}

// release lets every request whose slot has come pass, and sets the timer for
// the next. It returns the buffer, or nil if nobody waits any more.
func (m *memoryLimiter) release(e *entry) *buffer {
	x := e.Extra()
	if x == nil || x.buffer == nil {
		return nil
	}
	b := x.buffer
	for b.queue.Len() > 0 {
		w := b.queue.Front()
		state := m.stateOf(e, w.sliding)
		slot := max(state.openAt(w.demand), w.arrived, b.earliest, e.Now-maxCatchUp)
		if slot > e.Now {
			m.setTimer(e, b, slot)
			return b
		}
		if w.sliding {
			slot = e.Now // a window never errs on the loose side
		}
		b.earliest = slot
		state.record(slot, w.demand)
		var v services.Verdict
		state.readUsage(&v.Usage, e.Now, w.demand)
		b.queue.Pop().resume(v)
	}
	if b.timer != nil {
		b.timer.Stop()
	}
	x.buffer = nil
	return nil
}

func (m *memoryLimiter) setTimer(e *entry, b *buffer, slot int64) {
	if slot == b.due {
		return
	}
	b.due = slot
	if b.timer != nil {
		b.timer.Reset(time.Duration(slot - e.Now))
		return
	}
	ref := e.Ref
	b.timer = m.clock.AfterFunc(time.Duration(slot-e.Now), func() {
		if e, ok := m.keys.Find(ref, m.now()); ok {
			defer e.Unlock()
			b.due = 0
			m.release(&e)
		}
	})
}

// evict refuses a request that waits.
func (m *memoryLimiter) evict(e *entry, b *buffer, w *waiter, reason string) {
	b.queue.Remove(w.place)
	b.forecast = nil
	var v services.Verdict
	m.refuse(e, &w.request, &v, b.due, reason)
	w.resume(v)
}

func (m *memoryLimiter) cancel(w *waiter) bool {
	return m.withWaiter(w, func(e *entry, b *buffer) {
		b.queue.Remove(w.place)
		b.reschedule(e.Now)
	})
}

func (m *memoryLimiter) expire(w *waiter) {
	m.withWaiter(w, func(e *entry, b *buffer) {
		m.evict(e, b, w, reasonExpired)
		b.reschedule(e.Now)
	})
}

// withWaiter calls change if w still waits, and then moves the queue up.
func (m *memoryLimiter) withWaiter(w *waiter, change func(*entry, *buffer)) bool {
	e, ok := m.keys.Find(w.ref, m.now())
	if !ok {
		return false
	}
	defer e.Unlock()
	b := m.release(&e)
	if !w.place.Waiting() {
		return false
	}
	change(&e, b)
	m.release(&e)
	return true
}
