package upstream

import (
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// earlyAnswerGrace bounds how long a failed upload waits for its answer to be read.
const earlyAnswerGrace = 2 * time.Second

// tcpConn is a connection to an instance, below any TLS. It adds what net/http's
// client lacks: a timeout for writes, an idle timeout of its own, and the reading
// of an answer to an upload that failed.
type tcpConn struct {
	net.Conn
	pool         *Pool
	writeTimeout time.Duration
	closed       chan struct{}
	closeOnce    sync.Once
	uploading    atomic.Bool // its latest request has a body

	mu        sync.Mutex
	users     int // the next request can claim it before the last has released it
	idleTimer *time.Timer
	expired   bool
}

func newTCPConn(conn net.Conn, pool *Pool, writeTimeout time.Duration) *tcpConn {
	return &tcpConn{Conn: conn, pool: pool, writeTimeout: writeTimeout, closed: make(chan struct{})}
}

func (c *tcpConn) Close() error {
	err := c.Conn.Close()
	c.closeOnce.Do(func() {
		close(c.closed)
		c.pool.returnDescriptor()
	})
	return err
}

func (c *tcpConn) discard() { _ = c.Close() } // nothing is left to send on it

// SetWriteDeadline is called from outside only by TLS, before it says goodbye.
// That write comes from the one who closes, and so must not wait for the close.
func (c *tcpConn) SetWriteDeadline(deadline time.Time) error {
	c.uploading.Store(false)
	return c.Conn.SetWriteDeadline(deadline)
}

// Write gives up on an upstream that stops reading a request.
func (c *tcpConn) Write(p []byte) (int, error) {
	if c.writeTimeout > 0 {
		if err := c.Conn.SetWriteDeadline(time.Now().Add(c.writeTimeout)); err != nil {
			return 0, err
		}
	}
	n, err := c.Conn.Write(p)
	if err != nil && c.uploading.Swap(false) && !errors.Is(err, os.ErrDeadlineExceeded) {
		c.awaitEarlyAnswer()
	}
	return n, err
}

// awaitEarlyAnswer holds a write's error back. An upstream that refuses an upload
// answers and closes, and net/http would drop that answer for the error. Its
// reader closes the connection once it has the answer, or finds that there is none.
func (c *tcpConn) awaitEarlyAnswer() {
	grace := time.NewTimer(earlyAnswerGrace)
	defer grace.Stop()
	select {
	case <-c.closed:
	case <-grace.C:
	}
}

// claim begins a request's use of the connection. It returns false if the
// connection has just been closed for being idle.
func (c *tcpConn) claim() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.users++
	if c.idleTimer != nil {
		c.idleTimer.Stop()
	}
	return !c.expired
}

// release undoes a claim. keepAlive is the response's Keep-Alive header.
func (c *tcpConn) release(keepAlive string, configured time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.users--
	announced, ok := announcedIdleTimeout(keepAlive)
	switch {
	case !ok || announced >= configured || c.users > 0:
	case c.idleTimer == nil:
		c.idleTimer = time.AfterFunc(announced, c.expire)
	default:
		c.idleTimer.Reset(announced)
	}
}

func (c *tcpConn) expire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.users == 0 {
		c.expired = true
		c.discard()
	}
}
