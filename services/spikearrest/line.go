package spikearrest

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/redis"
)

const (
	// lookAhead is how long before its time a slot is reserved. It hides the
	// round trip. It is short, because a slot cannot be given back: a request
	// that hangs up, or a reload, must not find the far future taken.
	lookAhead = int64(20 * time.Millisecond)
	// A line that loses a slot to another node asks this much earlier the next
	// time, so that the nodes take turns.
	headStart, longestHeadStart = int64(5 * time.Millisecond), int64(200 * time.Millisecond)
)

// line is the requests that wait on this node for one bucket in Redis. It
// reserves each slot just before its time, and gives it to whoever is next when
// it comes. The shared's lock guards it, and one goroutine runs it.
type line struct {
	queue
	key   string
	slots []slot // reserved, the earliest first
	open  int64  // when the first request is expected to pass
	retry int64  // do not ask before this time
	lead  int64  // its head start
	wake  chan struct{}
}

// slot is a time that Redis has reserved for a claim.
type slot struct {
	claim
	at    int64
	usage services.Usage
}

func (l *line) nudge() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *line) refuse(w *waiter, v services.Verdict) {
	l.remove(w)
	w.finish(v)
}

// usage is that of a bucket with a line, which is full as far as a node knows.
func (l *line) usage(a *ask, set *settings, now int64) services.Usage {
	u := services.Usage{Limit: a.rate.Allow, Window: a.rate.Per, Used: set.burst, Reset: time.Duration(max(0, l.open-now))}
	if a.sliding {
		u.Used = a.rate.Allow
	}
	return u
}

func (s *shared) drop(l *line, w *waiter) {
	now := s.local.now()
	v := services.Verdict{Usage: l.usage(&w.ask, s.local.settings.Load(), now)}
	w.refuse(&v, l.open-now)
	l.refuse(w, v)
}

// foresee returns the earliest that a new request could pass: it cannot know
// what other nodes will take.
func (l *line) foresee(a *ask) int64 {
	ahead := l.weight
	if !l.joinsLast(a.client) {
		ahead = 0
		for w := range l.ahead(a.client) {
			ahead += w.weight
		}
	}
	if a.sliding {
		return l.open + (ahead+a.weight-1)/a.rate.Allow*int64(a.rate.Per)
	}
	return l.open + a.rate.span(ahead)
}

// join puts a request in its key's line, or refuses it. If there is no line, it
// starts one if open, the time that the bucket opens, is known; otherwise it
// does nothing and returns false.
func (s *shared) join(a *ask, open int64, v *services.Verdict) bool {
	set, now := s.local.settings.Load(), s.local.now()
	s.mu.Lock()
	defer s.mu.Unlock()
	l, running := s.lines[a.key]
	if !running {
		if open == 0 {
			return false
		}
		l = &line{key: a.key, open: open, wake: make(chan struct{}, 1)}
	}
	var victim *waiter
	retryAt := int64(0)
	if l.size >= set.bufferSize || !a.canWait || s.local.closed.Load() {
		if victim = l.victim(a.client); victim == nil {
			retryAt = max(l.open, 1)
		}
	}
	if set.maxWait > 0 && retryAt == 0 {
		if at := l.foresee(a); set.tooLong(at - now) {
			retryAt = at
		}
	}
	if *v = (services.Verdict{Usage: l.usage(a, set, now)}); retryAt != 0 {
		a.refuse(v, retryAt-now)
		return true
	}
	if victim != nil {
		s.drop(l, victim)
	}
	w := &waiter{ask: *a, arrived: now}
	w.cancel = func(w *waiter) bool {
		return s.ifWaiting(l, w, func() {
			l.remove(w)
			w.stopDeadline()
		})
	}
	if set.maxWait > 0 {
		w.deadline = s.local.clock.AfterFunc(set.maxWait+time.Duration(catchUp), func() {
			s.ifWaiting(l, w, func() { s.drop(l, w) })
		})
	}
	l.push(w)
	if v.Waiter = w; !running {
		s.lines[a.key] = l
		s.queued.Add(1)
		go s.run(l)
	}
	l.nudge()
	return true
}

func (s *shared) ifWaiting(l *line, w *waiter, change func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if w.place == nil {
		return false
	}
	change()
	l.retry = 0 // the next may be lighter
	l.nudge()
	return true
}

// run serves a line until nobody waits and no slot is left.
func (s *shared) run(l *line) {
	timer := s.local.clock.AfterFunc(time.Hour, l.nudge)
	defer timer.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	for {
		now := s.local.now()
		s.release(l, now)
		if l.size+len(l.slots) == 0 || s.local.closed.Load() && l.size == 0 {
			delete(s.lines, l.key)
			s.queued.Add(-1)
			return
		}
		next := now + never
		if len(l.slots) > 0 {
			next = l.slots[0].at
		}
		if l.size > len(l.slots) {
			if l.retry <= now {
				s.reserve(l, now)
				continue
			}
			next = min(next, l.retry)
		}
		timer.Reset(time.Duration(next - now))
		s.mu.Unlock()
		<-l.wake
		s.mu.Lock()
	}
}

// release gives each slot that has come to the next request, if it was
// reserved for at least that much.
func (s *shared) release(l *line, now int64) {
	for ; len(l.slots) > 0 && l.slots[0].at <= now; l.slots = l.slots[1:] {
		slot := &l.slots[0]
		if l.size == 0 {
			continue
		}
		if w := l.next(); w.weight <= slot.weight && w.sliding == slot.sliding && !w.rate.slowerThan(slot.rate) {
			if l.open = slot.at; !w.sliding {
				l.open += w.rate.span(slot.weight)
			}
			l.pop().finish(services.Verdict{Usage: slot.usage})
		}
	}
	if len(l.slots) > 0 {
		l.open = l.slots[0].at
	}
}

// reserve asks for a slot for the first request that has none. It lets go of
// the lock meanwhile.
func (s *shared) reserve(l *line, now int64) {
	w, skip := l.next(), len(l.slots)
	if skip > 0 {
		for w = range l.inOrder {
			if skip--; skip < 0 {
				break
			}
		}
	}
	a, horizon, expected := w.ask, lookAhead+l.lead, l.open
	asOf := now
	if s.client.Load().Down() { // nothing is reserved then, so make up for a late timer
		asOf = max(min(now, l.open), now-catchUp, w.arrived)
	}
	var v services.Verdict
	s.mu.Unlock()
	at := s.decide(s.client.Load(), asOf, &a, horizon, &v)
	s.mu.Lock()
	switch {
	case v.Fault == nil:
		l.slots, l.lead = append(l.slots, slot{a.claim, at, v.Usage}), 0
	case w.place == nil:
	case v.Fault == redis.Unavailable || s.local.settings.Load().tooLong(at-w.arrived):
		l.refuse(w, v)
	default:
		if len(l.slots) == 0 {
			if l.open = at; expected <= now+horizon && at > expected+lookAhead {
				l.lead = min(l.lead+headStart, longestHeadStart)
			}
		}
		if l.retry = at - lookAhead - l.lead; s.client.Load().Down() {
			l.retry = at
		}
		l.retry = min(max(l.retry, now+int64(time.Millisecond)), now+believed)
	}
}

// configure moves to a reloaded spec's store and rates.
func (s *shared) configure(client *redis.Client) {
	s.client.Store(client)
	set := s.local.settings.Load()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.lines {
		for w := range l.all {
			set.rerate(w)
		}
		l.retry = 0
		l.nudge()
	}
}

// Close refuses the requests that wait.
func (s *shared) Close() error {
	s.local.closed.Store(true)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.lines {
		for l.size > 0 {
			s.drop(l, l.next())
		}
		l.nudge()
	}
	return nil
}
