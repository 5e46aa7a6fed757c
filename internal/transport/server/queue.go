package server

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
	"github.com/sluice-gateway/sluice/internal/transport/openfiles"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
)

// queue is the listener that net/http serves. It also counts net/http's
// connections, for a drain and for the limit on them.
type queue struct {
	mu      sync.Mutex
	arrived sync.Cond
	waiting []net.Conn
	closed  bool
	queued  int                         // added, and not yet reported by net/http
	unused  map[net.Conn]bool           // net/http has read no request from these yet
	shedAt  map[net.Conn]socket.Instant // for those without a request, when a full server may close them
	count   int
}

func newQueue() *queue {
	q := &queue{unused: map[net.Conn]bool{}, shedAt: map[net.Conn]socket.Instant{}}
	q.arrived.L = &q.mu
	return q
}

// add never blocks.
func (q *queue) add(conn net.Conn, unread []byte, admitted *nethttp.Admitted) {
	if len(unread) > 0 {
		handed := &handedConn{Conn: conn, unread: unread}
		handed.admitted.Store(admitted)
		conn = handed
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		go conn.Close()
		return
	}
	q.waiting = append(q.waiting, conn)
	q.queued++
	q.arrived.Signal()
}

func (q *queue) Accept() (net.Conn, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) == 0 {
		if q.closed {
			return nil, net.ErrClosed
		}
		q.arrived.Wait()
	}
	conn := q.waiting[0]
	q.waiting[0] = nil
	q.waiting = q.waiting[1:]
	return conn, nil
}

func (q *queue) Close() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.arrived.Broadcast()
	return nil
}

func (*queue) Addr() net.Addr { return &net.TCPAddr{} }

// track is the http.Server's ConnState.
func (q *queue) track(conn net.Conn, state http.ConnState) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.unused, conn)
	delete(q.shedAt, conn)
	switch state {
	case http.StateNew:
		q.unused[conn] = true
		q.queued--
		q.count++
		q.shedAt[conn] = socket.Now() + openfiles.ShedNewAfter
	case http.StateIdle:
		q.shedAt[conn] = socket.Now() + openfiles.ShedIdleAfter
	case http.StateClosed, http.StateHijacked:
		q.count--
	default:
	}
}

// shedIdle closes the connections that have been without a request for a while.
func (q *queue) shedIdle(now socket.Instant) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for conn, due := range q.shedAt {
		if due <= now {
			delete(q.shedAt, conn)
			go conn.Close() // TLS writes as it closes, which may block
		}
	}
}

// all returns the number of connections that net/http has, or is about to.
func (q *queue) all() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.queued + q.count
}

// allAccepted says whether net/http has accepted every connection and, unless
// ignoreUnused, read a request from each.
func (q *queue) allAccepted(ignoreUnused bool) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.queued == 0 && (ignoreUnused || len(q.unused) == 0)
}

// open returns the number of net/http's connections that have had a request.
func (q *queue) open() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.count - len(q.unused)
}

// handedConn is a connection from the fast lane, with the bytes that it read.
type handedConn struct {
	net.Conn
	unread   []byte
	admitted atomic.Pointer[nethttp.Admitted]
}

func connContext(ctx context.Context, conn net.Conn) context.Context {
	info := &nethttp.Connection{}
	switch wrapper := conn.(type) {
	case *handedConn:
		conn = wrapper.Conn
		info.Admitted = &wrapper.admitted
	case interface{ NetConn() net.Conn }: // TLS
		conn = wrapper.NetConn()
	}
	info.Socket, _ = conn.(syscall.Conn)
	return info.Attach(ctx)
}

func (c *handedConn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	if len(c.unread) == 0 {
		c.unread = nil
	}
	return n, nil
}

// CloseWrite lets net/http end a connection without losing its last response.
func (c *handedConn) CloseWrite() error {
	if tcp, ok := socket.TCP(c.Conn); ok {
		return tcp.CloseWrite()
	}
	return errors.ErrUnsupported
}

// Close also ends an admitted request that net/http never took up.
func (c *handedConn) Close() error {
	if admitted := c.admitted.Swap(nil); admitted != nil {
		admitted.Exchange.State = pipeline.Gone
		admitted.Exchange.Finish()
		admitted.Generation.Release()
	}
	return c.Conn.Close()
}
