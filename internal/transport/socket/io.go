package socket

import (
	"time"
)

// Waiter is told when a write has to wait for the peer.
type Waiter interface {
	BeginWait()
	EndWait()
}

// Receive reads what has arrived, decrypted if the connection has TLS. It returns
// 0 and nil if nothing has, and fills p unless nothing more is left. It may be
// called only within a callback of Raw, which gives the descriptor.
func (c *Conn) Receive(fd uintptr, p []byte) (int, error) {
	if c.TLS != nil {
		return c.receiveTLS(fd, p)
	}
	return receive(fd, p)
}

// Send writes all of p, like Receive from within a callback of Raw.
func (c *Conn) Send(fd uintptr, p []byte) error {
	if c.TLS != nil {
		_, err := c.TLS.Write(p)
		return err
	}
	rest, err := trySend(fd, p)
	if len(rest) > 0 {
		return c.sendSlowly(rest)
	}
	return err
}

// SendLast is Send for the last bytes before the connection is closed.
func (c *Conn) SendLast(fd uintptr, p []byte) error {
	if c.TLS != nil {
		return c.Send(fd, p)
	}
	rest, err := trySendLast(fd, p)
	if len(rest) > 0 {
		return c.sendSlowly(rest)
	}
	return err
}

// sendSlowly writes to a socket that is full.
func (c *Conn) sendSlowly(p []byte) error {
	if c.Stall == 0 {
		_, err := c.Write(p)
		return err
	}
	if c.Waiter != nil {
		c.Waiter.BeginWait()
		defer c.Waiter.EndWait()
	}
	for len(p) > 0 {
		if err := c.SetWriteDeadline(time.Now().Add(c.Stall)); err != nil {
			return err
		}
		written, err := c.Write(p[:min(len(p), 32<<10)])
		if err != nil {
			return err
		}
		p = p[written:]
	}
	return nil
}

// IsQuiet says whether the connection is open, with nothing to read.
func (c *Conn) IsQuiet(fd uintptr) bool {
	n, err := c.Receive(fd, c.probe[:])
	return n == 0 && err == nil
}
