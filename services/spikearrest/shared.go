package spikearrest

import (
	_ "embed" // for the script
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/redis"
)

//go:embed spike.lua
var spikeLua string

var spikeScript = redis.NewScript(spikeLua)

const (
	// hotFor is how long after a refusal a key is taken to be under a flood.
	hotFor = int64(time.Second)
	// believed is how long a node goes by its copy of a smoothing bucket where
	// rates vary, since a faster pass on another node can open that early.
	believed = int64(time.Second)
)

// shared is a spike arrest whose state is in Redis.
//
// Its memory limiter holds what this node knows of each bucket. That is never
// more than Redis knows, so whatever it refuses needs no round trip; and when
// Redis fails it carries on from there.
type shared struct {
	local  *memory
	client atomic.Pointer[redis.Client]

	mu     sync.Mutex
	lines  map[string]*line // by key
	queued atomic.Int64     // len(lines)
}

// hearsay is what a node has learnt of a key from Redis, beyond its bucket.
type hearsay struct {
	// The window of this unit holds at least used until the given time.
	unit        time.Duration
	used, until int64

	heard    int64 // when the script was sent that the bucket is copied from
	hotUntil int64
	asking   int64         // the weight of the scripts that are under way
	asked    int64         // when the last was sent
	answered chan struct{} // closed at the next reply; nil if nobody waits for that
}

func (s *shared) take(now int64, a ask, v *services.Verdict) {
	client, buffered := s.client.Load(), s.local.settings.Load().bufferSize > 0
	if buffered && s.queued.Load() > 0 && s.join(&a, 0, v) {
		return
	}
	if open := s.decide(client, now, &a, 0, v); v.Fault != nil && v.Fault != redis.Unavailable && buffered && a.canWait {
		s.join(&a, open, v)
	}
}

// decide fills in v, and returns the time of the request's slot. A slot within
// the horizon is reserved, and counts as a pass.
func (s *shared) decide(client *redis.Client, now int64, a *ask, horizon int64, v *services.Verdict) (at int64) {
	*v = services.Verdict{}
	if client.Down() {
		return s.without(client, now, a, v)
	}
	open, answered := s.screen(now, a, horizon, v)
	for answered != nil {
		<-answered
		open, answered = s.screen(now, a, horizon, v)
	}
	if v.Fault != nil {
		return open
	}
	set, key, sent := s.local.settings.Load().reachOf(a.claim), client.Key(a.key), s.local.now()
	var slowest float64
	if set.slowest.Allow > 0 {
		slowest = float64(set.slowest.Per.Microseconds()) / float64(set.slowest.Allow)
	}
	reply, err := client.Run(spikeScript, []string{key, key + ":s", key + ":m"},
		redis.Number(a.rate.Allow), redis.Number(a.rate.Per.Microseconds()), redis.Number(a.weight), redis.Flag(a.sliding),
		redis.Number(set.burst), strconv.FormatFloat(slowest, 'g', -1, 64), redis.Flag(set.second), redis.Flag(set.minute), redis.Number(horizon/1000), redis.Number(set.ceiling(a.rate)), redis.Number(set.ceiling(set.slowest)))
	switch wait := s.learn(sent, a, reply.Numbers, v); {
	case err != nil:
		return s.without(client, now, a, v)
	case v.Fault != nil:
		return sent + wait
	default:
		return max(open, s.local.now()+wait) // counted from the reply, a slot is never early
	}
}

// reachOf returns the settings, widened to a claim from before a reload.
func (s *settings) reachOf(c claim) settings {
	widened := *s
	widened.include(c.rate, c.sliding)
	return widened
}

// screen refuses a request whose bucket is known to be closed beyond the
// horizon, and returns when it opens at the earliest. While a key is
// under a flood, it lets only as many ask Redis at a time as could pass; the
// rest get a channel that says when to try again, as of the same now.
func (s *shared) screen(now int64, a *ask, horizon int64, v *services.Verdict) (open int64, answered <-chan struct{}) {
	var e entry
	s.local.keys.Lock(&e, s.local.keys.Ref(a.key), now)
	defer e.Unlock()
	if e.Overflowed() { // it says nothing about this key
		return 0, nil
	}
	gauge := s.local.meter(&e, a.sliding)
	gauge.read(&v.Usage, now, a.claim)
	open, room := gauge.openAt(a.claim), v.Usage.Remaining
	var h *hearsay
	if x := e.Extra(); x != nil && x.hearsay != nil {
		if h = x.hearsay; !a.sliding {
			room += a.rate.intervals(now - h.asked)
			if gauge.varied && now-h.heard >= believed {
				open = 0
			}
		} else if h.unit == a.rate.Per {
			if room = a.rate.Allow - h.used; room < a.weight {
				open, v.Usage.Used = max(open, h.until), max(v.Usage.Used, h.used)
			}
		}
	}
	switch {
	case open > now+horizon:
		needHearsay(&e).hotUntil = e.Now + hotFor
		a.refuse(v, open-now)
	case h == nil:
	case horizon == 0 && h.hotUntil > now && h.asking > 0 && h.asking >= room:
		if h.answered == nil {
			h.answered = make(chan struct{})
		}
		return 0, h.answered
	default:
		h.asking, h.asked, a.counted = h.asking+a.weight, now, true
	}
	return open, nil
}

func needHearsay(e *entry) *hearsay {
	x := e.NeedExtra()
	if x.hearsay == nil {
		x.hearsay = &hearsay{}
	}
	return x.hearsay
}

// learn takes in a script's reply, or nil if there was none. Times count from
// when the script was sent, so a bucket is never thought closed for too long.
func (s *shared) learn(sent int64, a *ask, reply []int64, v *services.Verdict) (wait int64) {
	var e entry
	s.local.keys.Lock(&e, s.local.keys.Ref(a.key), sent)
	defer e.Unlock()
	if x := e.Extra(); a.counted && x != nil && x.hearsay != nil {
		if x.hearsay.asking -= a.weight; x.hearsay.answered != nil {
			close(x.hearsay.answered)
			x.hearsay.answered = nil
		}
	}
	if a.counted = false; reply == nil {
		return 0
	}
	const µs = int64(time.Microsecond)
	passed, theirs, used := reply[0] == 1, bucket{sent + reply[2]*µs, reply[3]}, reply[4]
	wait, more := min(reply[1], never/µs)*µs, reply[5]*µs
	gauge := s.local.meter(&e, a.sliding)
	if a.sliding {
		v.Usage = services.Usage{Limit: a.rate.Allow, Window: a.rate.Per, Used: used, Remaining: max(0, a.rate.Allow-used), Reset: time.Duration(max(0, more-wait))}
		if passed { // a slot ahead counts passes that will have left by then
			v.Usage.Used = min(used, a.rate.Allow)
		}
	} else {
		at := sent
		if passed {
			at += wait
		}
		(&meter{settings: gauge.settings, bucket: &theirs}).read(&v.Usage, at, a.claim)
	}
	if !passed {
		a.refuse(v, wait)
	}
	if e.Overflowed() {
		return wait
	}
	ours := *e.Value
	if passed {
		gauge.record(sent+wait, a.claim)
	}
	newer := theirs.paidDownAt(a.rate, 0) > ours.paidDownAt(a.rate, 0) // replies may overtake each other
	if gauge.varied {
		h := needHearsay(&e)
		newer, h.heard = sent >= h.heard, max(sent, h.heard)
	}
	if *e.Value = ours; newer {
		*e.Value = theirs
	}
	if a.sliding {
		h := needHearsay(&e)
		if h.unit, h.used, h.until = a.rate.Per, used, sent+more; !passed && a.weight == 1 {
			h.until = sent + wait
		}
	}
	if !passed {
		needHearsay(&e).hotUntil = sent + hotFor
	}
	return wait
}

// without decides while Redis is down.
func (s *shared) without(client *redis.Client, now int64, a *ask, v *services.Verdict) (at int64) {
	switch *v = (services.Verdict{}); client.OnError {
	case redis.Allow:
	case redis.Deny:
		v.Fault = redis.Unavailable
	default:
		alone := *a
		alone.canWait = false // the waiting is done in a line
		s.local.take(now, &alone, v)
	}
	return now + int64(v.RetryAfter)
}
