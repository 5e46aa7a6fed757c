package fastlane

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
	"github.com/sluice-gateway/sluice/services"
)

// recheck bounds how long the end of a connection can go unseen. Go's poller
// reports edges, and a close that arrives together with a request makes no edge
// of its own. The same timer notices a deadline that has passed, so that a
// request need not move it.
const recheck = time.Second

// fate is what becomes of a connection.
type fate uint8

const (
	stays fate = iota
	closes
	handedOver
)

// conn is one client's connection. One goroutine serves it.
type conn struct {
	lane    *Lane
	tcp     *net.TCPConn
	fd      uintptr // valid within readable
	arrival pipeline.Arrival
	fate    fate
	work    *workspace   // nil between requests
	head    *requestHead // the last one; nil when it has been idle

	now      time.Duration // as of the last thing that took time
	deadline time.Duration // when the client has been too slow
	armed    time.Duration // the socket's read deadline
	served   bool
	slack    int // the line-break bytes that may still follow a POST
	expired  bool

	ctx      context.Context // made when first asked for
	unwatch  func()
	admitted *nethttp.Admitted

	upstream *pipeline.Upstream // the last one used, and its pool
	pool     *pool
}

// serve stays inside one RawConn.Read for as long as it can. Each new call
// would forget an edge that the poller has seen, and so have to begin with a
// read that most often finds nothing.
func (c *conn) serve() {
	defer c.end()
	raw, err := c.tcp.SyscallConn()
	if err != nil {
		return
	}
	c.now = c.lane.now()
	c.deadline = c.now + c.lane.config.Head
	for readable := c.readable; ; c.now = c.lane.now() {
		c.dropHead()
		if c.expired = c.now >= c.deadline; c.expired {
			c.arm(c.now + recheck) // what has arrived meanwhile still counts
		} else {
			c.arm(c.deadline)
		}
		if err := raw.Read(readable); !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
	}
}

func (c *conn) dropHead() {
	if c.head != nil && c.work == nil {
		c.head.release()
		c.head = nil
	}
}

func (c *conn) arm(at time.Duration) {
	c.armed = at
	_ = c.tcp.SetReadDeadline(c.lane.start.Add(at)) // if it is closed, the next read says so
}

// allow gives the client so long for what it must do next.
func (c *conn) allow(d time.Duration) {
	c.deadline, c.expired = c.now+d, false
	if soon := c.now + min(d, recheck); c.armed > soon {
		c.arm(soon)
	}
}

func (c *conn) end() {
	if cause := recover(); cause != nil {
		c.fate = closes
		c.lane.config.Engine.Config.Logger.Error("a connection failed", "cause", pipeline.PanicFault(cause).Cause)
	}
	if c.unwatch != nil {
		c.unwatch()
	}
	if c.fate != handedOver {
		c.tcp.Close()
		c.dropHead()
		c.lane.forget(c)
		return
	}
	c.lane.mu.Lock() // so that a drain counts it on one side or the other
	defer c.lane.mu.Unlock()
	delete(c.lane.conns, c)
	_ = c.tcp.SetDeadline(time.Time{}) // if it is closed, net/http finds out
	unread := slices.Clone(c.work.in)
	if c.admitted == nil {
		c.work.release()
	}
	c.lane.config.HandOver(c.tcp, unread, c.admitted)
}

// readable reads and answers what has arrived. It returns false to wait for more.
func (c *conn) readable(fd uintptr) (done bool) {
	c.fd = fd
	for more := true; more && c.fate == stays; {
		if c.work == nil {
			c.work = newWorkspace(c)
		}
		w := c.work
		room := w.room()
		n, err := receive(fd, room)
		if err != nil {
			c.readFailed()
			break
		}
		if more = n == len(room); n > 0 {
			fresh := len(w.in) == 0
			w.in = w.in[:len(w.in)+n]
			c.process(fresh)
		}
	}
	if c.fate == stays && c.expired {
		c.giveUp(pipeline.SlowBody)
	}
	if c.fate != handedOver && (len(c.work.in) == 0 || c.fate == closes) {
		c.work.release()
		c.work = nil
	}
	if c.fate == stays && c.lane.draining.Load() {
		c.drain()
	}
	return c.fate != stays
}

// readFailed leaves the answer to a request that was cut short to net/http.
func (c *conn) readFailed() {
	if c.fate = closes; len(c.work.in) > 0 {
		c.fate = handedOver
	}
}

func (c *conn) giveUp(fault *services.Fault) {
	if w := c.work; w.size > 0 { // the head has come, but not the body
		w.closing = true
		w.serve(fault)
	}
	c.fate = closes
}

// drain closes a connection that is between requests. A new one, or one within
// a head, has a moment to complete it.
func (c *conn) drain() {
	if c.now = c.lane.now(); c.work == nil && c.served {
		c.fate = closes
	} else if c.work != nil && c.lane.config.Engine.Room.Closed() {
		c.giveUp(pipeline.ShuttingDown)
	} else if (c.work == nil || c.work.size == 0) && c.deadline > c.now+recheck {
		c.allow(recheck)
	}
}

// process answers every complete request in the buffer. fresh says that the
// buffer was empty before the last read.
func (c *conn) process(fresh bool) {
	w, config := c.work, &c.lane.config
	for c.fate == stays && len(w.in) > 0 {
		if c.slack > 0 && (w.in[0] == '\r' || w.in[0] == '\n') {
			// Old clients end a POST with a line break too many, and net/http allows it.
			w.consume(1)
			c.slack--
			continue
		}
		switch c.slack = 0; w.parse() {
		case odd:
			c.fate = handedOver
			return
		case needsHead:
			if fresh {
				c.now = c.lane.now()
				c.allow(config.Head)
			}
			return
		case needsBody:
			c.now = c.lane.now()
			c.allow(config.Stall)
			return
		case complete:
		}
		if w.serve(nil); c.fate == handedOver {
			return
		}
		if w.closing {
			c.fate = closes
		}
		if c.served, fresh = true, true; w.method == http.MethodPost {
			c.slack = 4
		}
		w.consume(w.size)
		c.allow(config.Idle)
	}
}

// context ends when the client hangs up.
func (c *conn) context() context.Context {
	if c.ctx == nil {
		ctx, cancel := context.WithCancel(c.lane.config.Context)
		stop := c.lane.config.HangUps.Watch(c.fd, cancel)
		c.ctx, c.unwatch = ctx, func() {
			stop()
			cancel()
		}
	}
	return c.ctx
}

func (c *conn) write(p []byte) bool {
	if err := send(c.fd, c.tcp, p, c.lane.config.Stall); err != nil {
		c.fate = closes
		return false
	}
	return true
}
