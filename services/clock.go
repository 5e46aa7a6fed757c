package services

import "time"

// Clock is a source of time: the system's, or the simulator's.
type Clock interface {
	// Now never goes backwards.
	Now() time.Time
	// AfterFunc calls f once d has gone by, and never from within AfterFunc.
	AfterFunc(d time.Duration, f func()) Timer
}

// Timer is a call that a Clock has yet to make. *time.Timer is one.
type Timer interface {
	Stop() bool
	Reset(d time.Duration) bool
}

// SystemClock returns a clock that starts at the wall time and then follows
// the monotonic clock, so that a step of the wall clock opens no limit.
func SystemClock() Clock { return &systemClock{start: time.Now()} }

type systemClock struct{ start time.Time }

func (c *systemClock) Now() time.Time { return c.start.Add(time.Since(c.start)) }

// UnixNano is a shorter way to Now().UnixNano(), which the limiters look for.
func (c *systemClock) UnixNano() int64 { return c.start.UnixNano() + int64(time.Since(c.start)) }

func (*systemClock) AfterFunc(d time.Duration, f func()) Timer { return time.AfterFunc(d, f) }
