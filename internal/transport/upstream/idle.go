package upstream

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/internal/transport/socket"
)

const sweepInterval = 2 * time.Second

// Conn is an HTTP/1.1 connection that a transport writes and reads itself.
type Conn struct {
	socket.Conn
	// IdleSince is when its last response ended.
	IdleSince socket.Instant
}

// Dial opens a new connection.
func (i *Instance) Dial(ctx context.Context) (*Conn, error) {
	conn, err := i.dialer.DialContext(ctx, "tcp", i.address)
	if err != nil {
		return nil, err
	}
	return &Conn{Conn: socket.Wrap(conn.(*net.TCPConn))}, nil
}

// TakeIdle returns the connection that was used last, or nil if none is idle.
func (i *Instance) TakeIdle() *Conn { return i.idle.take() }

// PutIdle keeps a connection whose response has ended, for another request.
func (i *Instance) PutIdle(conn *Conn, now socket.Instant) {
	conn.IdleSince = now
	i.idle.put(conn)
}

// Discard closes the connection. Any goroutine may call it.
func (c *Conn) Discard() { _ = c.Close() } // nothing is left to send on it

func (c *Conn) isQuiet() bool {
	quiet := false
	_ = c.Raw.Control(func(fd uintptr) { quiet = socket.IsQuiet(fd) }) // one that is closed is not quiet
	return quiet
}

// idleConns holds connections between requests, the most recently used last.
type idleConns struct {
	mu       sync.Mutex
	conns    []*Conn
	sweeping bool // a sweep is due
	closed   bool
}

func (c *idleConns) take() *Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := len(c.conns) - 1
	if last < 0 {
		return nil
	}
	conn := c.conns[last]
	c.conns[last] = nil
	c.conns = c.conns[:last]
	return conn
}

func (c *idleConns) put(conn *Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed || len(c.conns) >= maxIdle {
		conn.Discard()
		return
	}
	c.conns = append(c.conns, conn)
	if !c.sweeping {
		c.sweeping = true
		time.AfterFunc(sweepInterval, c.sweep)
	}
}

// sweep closes the connections that have been idle for too long, or that the
// upstream has closed.
func (c *idleConns) sweep() {
	now := socket.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.conns = slices.DeleteFunc(c.conns, func(conn *Conn) bool {
		if now-conn.IdleSince < idleTimeout && conn.isQuiet() {
			return false
		}
		conn.Discard()
		return true
	})
	c.sweeping = len(c.conns) > 0
	if c.sweeping {
		time.AfterFunc(sweepInterval, c.sweep)
	}
}

func (c *idleConns) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	for _, conn := range c.conns {
		conn.Discard()
	}
	c.conns = nil
}
