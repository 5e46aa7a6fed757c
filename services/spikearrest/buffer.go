package spikearrest

import (
	"container/list"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
)

// catchUp bounds how far smoothing makes up for a late timer. A waiting
// request is booked at its slot, not at the moment its timer ran, or every
// timer's lateness would come off the rate. The bound keeps a stalled process
// from releasing a spike of its own.
const catchUp = int64(25 * time.Millisecond)

// buffer is one key's waiting requests. The key's lock guards it.
type buffer struct {
	queue
	timer services.Timer
	due   int64     // the next request's slot, which the timer is set for
	floor int64     // no slot lies before this time
	last  *forecast // after all that wait; nil if it must be worked out again
}

// forecast is a key's state after some requests have passed, the last at time at.
type forecast struct {
	meter
	at int64
}

func (f *forecast) slot(c claim) int64 { return max(f.at, f.openAt(c)) }

func (f *forecast) pass(c claim) {
	f.at = f.slot(c)
	f.record(f.at, c)
}

// disturb notes that the order or the rates have changed.
func (b *buffer) disturb(now int64) { b.last, b.floor = nil, now }

// waiter is a request in a queue.
type waiter struct {
	ask
	place    *list.Element // nil once it has left the queue
	arrived  int64
	deadline services.Timer
	cancel   func(*waiter) bool
	ref      keytable.Ref
}

// Cancel implements services.Waiter.
func (w *waiter) Cancel() bool { return w.cancel(w) }

func (w *waiter) stopDeadline() {
	if w.deadline != nil {
		w.deadline.Stop()
	}
}

func (w *waiter) finish(v services.Verdict) {
	w.stopDeadline()
	w.resume(v)
}

// join queues a request that cannot pass now, or refuses it.
func (m *memory) join(e *entry, a *ask, v *services.Verdict) {
	gauge, x := m.meter(e, a.sliding), e.NeedExtra()
	if x.buffer == nil {
		x.buffer = &buffer{}
	}
	b := x.buffer
	defer m.release(e)

	var victim *waiter
	if b.size >= gauge.bufferSize || !a.canWait || m.closed.Load() {
		if victim = b.victim(a.client); victim == nil || a.resume == nil {
			m.refuse(e, a, v, max(b.due, gauge.openAt(a.claim)), bufferFull)
			return
		}
	}
	if gauge.maxWait > 0 {
		if slot := m.foresee(e, b, a); gauge.tooLong(slot - e.Now) {
			m.refuse(e, a, v, slot, waitTooLong)
			return
		}
	}
	if victim != nil {
		m.drop(e, b, victim)
	}
	if b.last != nil && b.joinsLast(a.client) {
		b.last.pass(a.claim)
	} else {
		b.last = nil
	}
	w := &waiter{ask: *a, arrived: e.Now, ref: e.Ref, cancel: m.cancel}
	w.key = "" // the queue has no use for it, and it may be long
	b.push(w)
	if gauge.maxWait > 0 {
		// Other clients' turns, or a reload, can move a slot later than foreseen.
		w.deadline = m.clock.AfterFunc(gauge.maxWait+time.Duration(catchUp), func() { m.expire(w) })
	}
	gauge.read(&v.Usage, e.Now, a.claim)
	v.Waiter, v.Usage.Remaining = w, 0
}

func (m *memory) refuse(e *entry, a *ask, v *services.Verdict, retryAt int64, reason string) {
	gauge := m.meter(e, a.sliding)
	gauge.read(&v.Usage, e.Now, a.claim)
	a.refuse(v, retryAt-e.Now)
	v.Reason = reason
}

// foresee returns the slot that a new request would get.
func (m *memory) foresee(e *entry, b *buffer, a *ask) int64 {
	last := b.joinsLast(a.client)
	f := b.last
	if f == nil || !last {
		gauge := m.meter(e, true)
		f = &forecast{gauge.clone(), e.Now}
		for w := range b.ahead(a.client) {
			f.pass(w.claim)
		}
	}
	if last {
		b.last = f
	}
	return f.slot(a.claim)
}

// release lets every request whose slot has come pass, and sets the timer for
// the next. It returns the buffer, or nil if nobody waits any more.
func (m *memory) release(e *entry) *buffer {
	x := e.Extra()
	if x == nil || x.buffer == nil {
		return nil
	}
	b := x.buffer
	for b.size > 0 {
		w := b.next()
		gauge := m.meter(e, w.sliding)
		slot := max(gauge.openAt(w.claim), w.arrived, b.floor, e.Now-catchUp)
		if slot > e.Now {
			m.arm(e, b, slot)
			return b
		}
		if w.sliding {
			slot = e.Now // a window never errs on the loose side
		}
		b.floor = slot
		gauge.record(slot, w.claim)
		var v services.Verdict
		gauge.read(&v.Usage, e.Now, w.claim)
		b.pop().finish(v)
	}
	if b.timer != nil {
		b.timer.Stop()
	}
	x.buffer = nil
	return nil
}

func (m *memory) arm(e *entry, b *buffer, slot int64) {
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

// drop refuses a request that waits.
func (m *memory) drop(e *entry, b *buffer, w *waiter) {
	b.remove(w)
	b.last = nil
	var v services.Verdict
	m.refuse(e, &w.ask, &v, b.due, "it lost its place to other clients' turns; the next slot opens")
	w.finish(v)
}

func (m *memory) cancel(w *waiter) bool {
	return m.withWaiter(w, func(e *entry, b *buffer) {
		b.remove(w)
		w.stopDeadline()
		b.disturb(e.Now)
	})
}

func (m *memory) expire(w *waiter) {
	m.withWaiter(w, func(e *entry, b *buffer) {
		m.drop(e, b, w)
		b.disturb(e.Now)
	})
}

// withWaiter calls change if w still waits, and then moves the queue up.
func (m *memory) withWaiter(w *waiter, change func(*entry, *buffer)) bool {
	e, ok := m.keys.Find(w.ref, m.now())
	if !ok {
		return false
	}
	defer e.Unlock()
	b := m.release(&e)
	if w.place == nil {
		return false
	}
	change(&e, b)
	m.release(&e)
	return true
}
