// Package vclock is a clock that moves only when it is told to.
package vclock

import (
	"container/heap"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// Clock is a virtual services.Clock. Timers run on the goroutine that moves it,
// in order of time and then of being set. Any goroutine may read it and set timers.
type Clock struct {
	now    atomic.Int64
	mu     sync.Mutex
	serial uint64
	timers timers
}

// New returns a clock that stands at start.
func New(start time.Time) *Clock {
	c := &Clock{}
	c.now.Store(start.UnixNano())
	return c
}

// Now implements services.Clock.
func (c *Clock) Now() time.Time { return time.Unix(0, c.now.Load()) }

// AfterFunc implements services.Clock.
func (c *Clock) AfterFunc(d time.Duration, f func()) services.Timer {
	t := &timer{clock: c, call: f, index: -1}
	t.Reset(d)
	return t
}

// Advance moves the clock on by d.
func (c *Clock) Advance(d time.Duration) { c.AdvanceTo(c.Now().Add(d)) }

// AdvanceTo runs every timer that is due by t, and then stands at t or, if t
// is in the past, where it stood.
func (c *Clock) AdvanceTo(t time.Time) {
	until := max(t.UnixNano(), c.now.Load())
	for more := true; more; {
		more = c.step(until)
	}
	c.now.Store(until)
}

// Step moves to the next timer and runs it. It returns false if there is none.
func (c *Clock) Step() bool { return c.step(math.MaxInt64) }

func (c *Clock) step(until int64) bool {
	c.mu.Lock()
	if len(c.timers) == 0 || c.timers[0].at > until {
		c.mu.Unlock()
		return false
	}
	t := heap.Pop(&c.timers).(*timer)
	c.now.Store(max(c.now.Load(), t.at))
	c.mu.Unlock()
	t.call()
	return true
}

type timer struct {
	clock  *Clock
	call   func()
	at     int64
	serial uint64
	index  int
}

func (t *timer) Stop() bool {
	t.clock.mu.Lock()
	defer t.clock.mu.Unlock()
	return t.stop()
}

func (t *timer) stop() bool {
	if t.index < 0 {
		return false
	}
	heap.Remove(&t.clock.timers, t.index)
	return true
}

func (t *timer) Reset(d time.Duration) bool {
	const farthest = 100 * 365 * 24 * time.Hour // keeps the sum within int64
	t.clock.mu.Lock()
	defer t.clock.mu.Unlock()
	active := t.stop()
	t.clock.serial++
	t.at, t.serial = t.clock.now.Load()+int64(min(max(d, 0), farthest)), t.clock.serial
	heap.Push(&t.clock.timers, t)
	return active
}

type timers []*timer

func (h timers) Len() int { return len(h) }

func (h timers) Less(i, j int) bool {
	return h[i].at < h[j].at || h[i].at == h[j].at && h[i].serial < h[j].serial
}

func (h timers) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timers) Push(x any) {
	t := x.(*timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.index = nil, -1
	*h = (*h)[:last]
	return t
}
