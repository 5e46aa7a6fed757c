package nethttp

import (
	"context"
	"sync/atomic"
	"syscall"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// Connection is what the gateway's own server knows of a connection.
type Connection struct {
	Socket syscall.Conn // may be nil
	// Admitted, if not nil, holds the first request until the handler takes it.
	Admitted *atomic.Pointer[Admitted]
}

// Admitted is a request that the fast lane has taken through its steps, and
// leaves to net/http for a target that it cannot serve.
type Admitted struct {
	Exchange   *pipeline.Exchange
	Generation *engine.Generation
}

type connectionKey struct{}

// Attach returns the context for the connection's requests.
func (c *Connection) Attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, connectionKey{}, c)
}

func (c *Call) connection() *Connection {
	if connection, ok := c.Context().Value(connectionKey{}).(*Connection); ok {
		return connection
	}
	return &Connection{}
}

// watchSocket makes the call's context end when the client hangs up. net/http
// notices that only when it has nothing left to read.
func (c *Call) watchSocket() (stop func()) {
	stop = func() {}
	socket := c.connection().Socket
	if socket == nil || c.handler.HangUps == nil {
		return stop
	}
	if raw, err := socket.SyscallConn(); err == nil {
		ctx, cancel := context.WithCancel(c.ctx) // it ends with the request's own
		c.ctx = ctx
		_ = raw.Control(func(fd uintptr) { stop = c.handler.HangUps.Watch(fd, cancel) }) // if it is closed, net/http knows
	}
	return stop
}
