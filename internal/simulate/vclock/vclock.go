// Package vclock is a clock that moves only when it is told to.
package vclock

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/heap"
	"github.com/sluice-gateway/sluice/services"
)

// Clock is a virtual services.Clock. Timers run on the goroutine that moves it,
// in order of time and then of being set. Any goroutine may read it and set timers.
type Clock struct {
	now    atomic.Int64
	mu     sync.Mutex
	serial uint64
	timers heap.Heap[*timer]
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
	t := &timer{clock: c, call: f, index: heap.NoIndex}
	t.Reset(d)
	return t
}

// Advance moves the clock on by d.
func (c *Clock) Advance(d time.Duration) { c.AdvanceTo(c.Now().Add(d)) }

// AdvanceTo runs every timer that is due by t, and then stands at t or, if t
// is in the past, where it stood.
func (c *Clock) AdvanceTo(t time.Time) {
	until := max(t.UnixNano(), c.now.Load())
	for c.step(until) {
		continue
	}
	c.now.Store(until)
}

// Step moves to the next timer and runs it. It returns false if there is none.
func (c *Clock) Step() bool { return c.step(math.MaxInt64) }

func (c *Clock) step(until int64) bool {
	c.mu.Lock()
	if c.timers.Len() == 0 || c.timers.Top().at > until {
		c.mu.Unlock()
		return false
	}
	t := c.timers.Pop()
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
	if t.index == heap.NoIndex {
		return false
	}
	t.clock.timers.Remove(t.index)
	return true
}

func (t *timer) Reset(d time.Duration) bool {
	const farthest = 100 * 365 * 24 * time.Hour // keeps the sum within int64
	t.clock.mu.Lock()
	defer t.clock.mu.Unlock()
	active := t.stop()
	t.clock.serial++
	t.at = t.clock.now.Load() + int64(min(max(d, 0), farthest))
	t.serial = t.clock.serial
	t.clock.timers.Push(t)
	return active
}

// Before implements heap.Item.
func (t *timer) Before(other *timer) bool {
	if t.at != other.at {
		return t.at < other.at
	}
	return t.serial < other.serial
}

// SetIndex implements heap.Item.
func (t *timer) SetIndex(index int) { t.index = index }
