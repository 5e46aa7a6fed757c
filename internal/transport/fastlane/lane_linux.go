package fastlane

import (
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/openfiles"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
)

// Lane serves connections. It is safe for concurrent use.
type Lane struct {
	config   Config
	date     atomic.Pointer[date]
	draining atomic.Bool

	mu    sync.Mutex
	conns map[*conn]struct{}
}

// New returns a lane.
func New(config Config) *Lane {
	l := &Lane{config: config, conns: map[*conn]struct{}{}}
	l.date.Store(&date{})
	return l
}

// Serve takes a connection on, and returns at once.
func (l *Lane) Serve(accepted net.Conn) {
	tcp, ok := socket.TCP(accepted)
	if !ok {
		l.config.HandOver(accepted, nil, nil)
		return
	}
	c := &conn{lane: l, accepted: accepted, socket: socket.Wrap(tcp)}
	if address, ok := accepted.RemoteAddr().(*net.TCPAddr); ok {
		peer := address.AddrPort().Addr().Unmap().WithZone("")
		c.arrival = pipeline.Arrival{Peer: peer, PeerText: peer.String()}
	}
	c.allowShedAt(socket.Now() + openfiles.ShedNewAfter)
	l.mu.Lock()
	l.conns[c] = struct{}{}
	l.mu.Unlock()
	go c.serve()
}

func (l *Lane) forget(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.conns, c)
}

// Connections returns the number of connections on the lane.
func (l *Lane) Connections() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.conns)
}

func (l *Lane) all() []*conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.conns))
}

// ShedIdle closes the connections that have been without a request for a while.
func (l *Lane) ShedIdle(now socket.Instant) {
	l.mu.Lock() // a connection that has been handed over must keep its deadline
	defer l.mu.Unlock()
	for c := range l.conns {
		if due := c.shedAt.Load(); due <= int64(now) && c.shedAt.CompareAndSwap(due, shedNow) {
			c.socket.Interrupt()
		}
	}
}

// Drain closes each connection once it has no request.
func (l *Lane) Drain() {
	l.draining.Store(true)
	l.mu.Lock() // a connection that has been handed over must keep its deadline
	defer l.mu.Unlock()
	for c := range l.conns {
		c.socket.Interrupt()
	}
}

// Close closes every connection.
func (l *Lane) Close() {
	for _, c := range l.all() {
		go c.socket.Close() // it returns only when a helper that blocks does
	}
}

// date is the Date header, which changes once a second.
type date struct {
	line  []byte
	until socket.Instant
}

func (l *Lane) dateLine(now socket.Instant) []byte {
	d := l.date.Load()
	if now >= d.until {
		wall := time.Now()
		d = &date{
			line:  []byte("Date: " + wall.UTC().Format(http.TimeFormat) + "\r\n"),
			until: now + time.Second - time.Duration(wall.Nanosecond()),
		}
		l.date.Store(d)
	}
	return d.line
}
