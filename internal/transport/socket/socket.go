// Package socket reads and writes TCP sockets with fewer system calls and timer
// updates than package net makes. The fast lane and its upstream connections are
// built on it.
package socket

import (
	"crypto/tls"
	"net"
	"syscall"
	"time"
)

var start = time.Now()

// Instant is a moment on the monotonic clock, as the time since the process
// began. It is cheaper to read and to compare than a time.Time.
type Instant = time.Duration

// Never is a deadline that does not come.
const Never Instant = 100 * 365 * 24 * time.Hour

// Now returns the present instant.
func Now() Instant { return time.Since(start) }

// Conn is a TCP connection that remembers its read deadline, so that a caller
// can leave one alone that is near enough.
type Conn struct {
	*net.TCPConn
	Raw syscall.RawConn
	// TLS is nil for a plain connection.
	TLS *tls.Conn
	// Stall is how long a write may wait for the peer at a time. Zero leaves the
	// write deadline to the caller.
	Stall time.Duration
	// Waiter may be nil.
	Waiter Waiter

	deadline Instant
	records  *records
	probe    [1]byte
}

// Wrap returns a Conn for an open connection.
func Wrap(tcp *net.TCPConn) *Conn {
	raw, _ := tcp.SyscallConn() // it fails only for a connection that was never opened
	return &Conn{TCPConn: tcp, Raw: raw}
}

// ReadDeadline returns what ReadUntil was last given.
func (c *Conn) ReadDeadline() Instant { return c.deadline }

// ReadUntil sets the read deadline.
func (c *Conn) ReadUntil(deadline Instant) {
	c.deadline = deadline
	_ = c.SetReadDeadline(start.Add(deadline)) // if it is closed, the next read says so
}

// ForgetReadDeadline is for a caller whose deadline may have been moved from elsewhere.
func (c *Conn) ForgetReadDeadline() { c.deadline = 0 }

// Interrupt makes a read that waits return at once. Any goroutine may call it.
func (c *Conn) Interrupt() {
	_ = c.SetReadDeadline(start) // one that is closed has no read to interrupt
}
