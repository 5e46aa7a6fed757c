package spikearrest

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/redis"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

const (
	// lookAhead is how long before its time a slot is reserved. It hides the
	// round trip. It is short, because a slot cannot be given back: a request
	// that hangs up, or a reload, must not find the far future taken.
	lookAhead = int64(20 * time.Millisecond)
	// A queue that loses a slot to another node reserves this much earlier the
	// next time, so that the nodes take turns.
	headStartStep = int64(5 * time.Millisecond)
	maxHeadStart  = int64(200 * time.Millisecond)
)

// redisQueue is the requests that wait on this node for one bucket in Redis. It
// reserves each slot just before its time, and gives it to whoever is next when
// it comes. The limiter's lock guards it, and one goroutine serves it.
type redisQueue struct {
	key          string
	waiters      waitqueue.Queue[*waiter]
	reservations []reservation // the earliest first
	openAt       int64         // when the first request is expected to pass
	retryAt      int64         // no reservation is tried before this time
	headStart    int64
	wake         chan struct{}
}

// reservation is a slot that Redis has counted for a demand.
type reservation struct {
	demand
	at    int64
	usage services.Usage
}

// covers says whether a slot for d would also do for other.
func (d demand) covers(other demand) bool {
	return other.weight <= d.weight && other.sliding == d.sliding && !other.rate.slowerThan(d.rate)
}

func (q *redisQueue) wakeUp() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *redisQueue) refuse(w *waiter, v services.Verdict) {
	q.waiters.Remove(w.place)
	w.resume(v)
}

// usage is that of a bucket with a queue, which is full as far as a node knows.
func (q *redisQueue) usage(req *request, set *settings, now int64) services.Usage {
	u := services.Usage{
		Limit:  req.rate.Allow,
		Window: req.rate.Per,
		Used:   set.burst,
		Reset:  time.Duration(max(0, q.openAt-now)),
	}
	if req.sliding {
		u.Used = req.rate.Allow
	}
	return u
}

// predictSlot returns the earliest that a new request could pass: it cannot know
// what other nodes will take.
func (q *redisQueue) predictSlot(req *request) int64 {
	ahead := q.waiters.WeightAhead(req.class)
	if req.sliding {
		fullWindows := (ahead + req.weight - 1) / req.rate.Allow
		return q.openAt + fullWindows*int64(req.rate.Per)
	}
	return q.openAt + req.rate.span(ahead)
}

// overtakesHeavier says whether a new request goes before all that wait, and may
// pass sooner than the first of them, for which openAt and retryAt were set.
func (q *redisQueue) overtakesHeavier(req *request) bool {
	if q.waiters.Len() == 0 {
		return false
	}
	first := q.waiters.Front()
	return req.outranks(first) && !req.covers(first.demand)
}

// release gives each slot that has come to the next request, if it covers that.
func (q *redisQueue) release(now int64) {
	for len(q.reservations) > 0 && q.reservations[0].at <= now {
		res := &q.reservations[0]
		q.reservations = q.reservations[1:]
		if q.waiters.Len() == 0 || !res.covers(q.waiters.Front().demand) {
			continue
		}
		w := q.waiters.Pop()
		q.openAt = res.at
		if !w.sliding {
			q.openAt += w.rate.span(res.weight)
		}
		w.resume(services.Verdict{Usage: res.usage})
	}
	if len(q.reservations) > 0 {
		q.openAt = q.reservations[0].at
	}
}

// enqueue puts a request in its key's queue, or refuses it. If there is no queue,
// it starts one if openAt, the time that the bucket opens, is known; otherwise it
// does nothing and returns false.
func (r *redisLimiter) enqueue(req *request, openAt int64, v *services.Verdict) (handled bool) {
	set := r.local.settings.Load()
	now := r.local.now()
	r.mu.Lock()
	defer r.mu.Unlock()
	q, running := r.queues[req.key]
	if !running {
		if openAt == 0 {
			return false
		}
		q = &redisQueue{key: req.key, openAt: openAt, wake: make(chan struct{}, 1)}
	}

	*v = services.Verdict{Usage: q.usage(req, set, now)}
	var victim *waiter
	full := q.waiters.Len() >= set.bufferSize || !req.canWait || r.local.closed.Load()
	if full {
		victim, _ = q.waiters.Victim(req.class)
		if victim == nil {
			req.refuse(v, max(q.openAt, 1)-now)
			v.Reason = reasonBufferFull
			return true
		}
	}
	if q.overtakesHeavier(req) {
		q.retryAt = 0 // only Redis knows when its slot is
	} else if set.maxWait > 0 {
		wait := q.predictSlot(req) - now
		if set.exceedsMaxWait(wait) {
			req.refuse(v, wait)
			v.Reason = reasonWaitTooLong
			return true
		}
	}
	if victim != nil {
		r.evict(q, victim, req.reasonToEvict(victim))
	}

	v.Waiter = r.addWaiter(q, req, set, now)
	if !running {
		r.queues[req.key] = q
		r.queueCount.Add(1)
		go r.serve(q)
	}
	q.wakeUp()
	return true
}

func (r *redisLimiter) addWaiter(q *redisQueue, req *request, set *settings, now int64) *waiter {
	w := &waiter{request: *req, arrived: now}
	w.cancel = func(w *waiter) bool {
		return r.ifWaiting(q, w, func() { q.waiters.Remove(w.place) })
	}
	w.place = q.waiters.Push(w.class, w.weight, w)
	if set.maxWait > 0 {
		w.place.SetDeadline(r.local.clock, set.waitTimeout(), func() {
			r.ifWaiting(q, w, func() { r.evict(q, w, reasonExpired) })
		})
	}
	return w
}

// evict refuses a request that waits.
func (r *redisLimiter) evict(q *redisQueue, w *waiter, reason string) {
	now := r.local.now()
	v := services.Verdict{Usage: q.usage(&w.request, r.local.settings.Load(), now)}
	w.refuse(&v, q.openAt-now)
	v.Reason = reason
	q.refuse(w, v)
}

// ifWaiting calls change, with the lock held, if w still waits.
func (r *redisLimiter) ifWaiting(q *redisQueue, w *waiter, change func()) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !w.place.Waiting() {
		return false
	}
	change()
	q.retryAt = 0 // the next may be lighter
	q.wakeUp()
	return true
}

// serve runs until nobody waits and no reservation is left.
func (r *redisLimiter) serve(q *redisQueue) {
	timer := r.local.clock.AfterFunc(time.Hour, q.wakeUp)
	defer timer.Stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		now := r.local.now()
		q.release(now)
		if q.waiters.Len() == 0 && (len(q.reservations) == 0 || r.local.closed.Load()) {
			delete(r.queues, q.key)
			r.queueCount.Add(-1)
			return
		}
		wakeAt := now + never
		if len(q.reservations) > 0 {
			wakeAt = q.reservations[0].at
		}
		if q.waiters.Len() > len(q.reservations) {
			if q.retryAt <= now {
				r.reserve(q, now)
				continue
			}
			wakeAt = min(wakeAt, q.retryAt)
		}
		timer.Reset(time.Duration(wakeAt - now))
		r.mu.Unlock()
		<-q.wake
		r.mu.Lock()
	}
}

// reserve tries to get a slot for the first request that has none. It lets go of
// the lock meanwhile.
func (r *redisLimiter) reserve(q *redisQueue, now int64) {
	w := q.waiters.At(len(q.reservations))
	req := w.request
	horizon := lookAhead + q.headStart
	expectedAt := q.openAt
	asOf := now
	if r.client.Load().Down() { // nothing is reserved then, so make up for a late timer
		asOf = max(min(now, q.openAt), now-maxCatchUp, w.arrived)
	}

	var v services.Verdict
	q.retryAt = now
	r.mu.Unlock()
	slotAt := r.decide(r.client.Load(), asOf, &req, horizon, &v)
	r.mu.Lock()

	if v.Fault == nil {
		q.reservations = append(q.reservations, reservation{demand: req.demand, at: slotAt, usage: v.Usage})
		q.headStart = 0
		return
	}
	if !w.place.Waiting() {
		return
	}
	if v.Fault == redis.Unavailable || r.local.settings.Load().exceedsMaxWait(slotAt-w.arrived) {
		q.refuse(w, v)
		return
	}
	if q.retryAt == 0 {
		return // the queue changed meanwhile, and another request may be next
	}
	if len(q.reservations) == 0 {
		q.openAt = slotAt
		lostToAnotherNode := expectedAt <= now+horizon && slotAt > expectedAt+lookAhead
		if lostToAnotherNode {
			q.headStart = min(q.headStart+headStartStep, maxHeadStart)
		}
	}
	r.scheduleRetry(q, now, slotAt)
}

// scheduleRetry sets when to try again for a slot that was too far ahead.
func (r *redisLimiter) scheduleRetry(q *redisQueue, now, slotAt int64) {
	retryAt := slotAt
	if !r.client.Load().Down() {
		retryAt -= lookAhead + q.headStart
	}
	earliest := now + int64(time.Millisecond)
	latest := now + localCopyTTL
	q.retryAt = min(max(retryAt, earliest), latest)
}
