package upstream

import (
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// maxIdle is the most idle connections to one instance, on each transport.
const maxIdle = 1024

// connectionsKey is equal for two upstreams that can use each other's connections.
type connectionsKey struct {
	instance    *instance
	timeout     time.Duration
	idleTimeout time.Duration
}

// connections holds the set that new requests use.
type connections struct {
	current atomic.Pointer[connSet]
}

// connSet is connections that are retired together.
type connSet struct {
	connectionsKey
	idle      idleConns       // the fast lane's
	transport *http.Transport // net/http's
	closed    atomic.Bool
}

func newConnections(key connectionsKey) *connections {
	c := &connections{}
	c.current.Store(newConnSet(key))
	return c
}

func newConnSet(key connectionsKey) *connSet {
	set := &connSet{connectionsKey: key}
	set.transport = set.newTransport()
	return set
}

func (c *connections) renew() {
	old := c.current.Load()
	c.current.Store(newConnSet(old.connectionsKey))
	old.close()
}

// close closes the idle connections, and each other one when its request ends.
func (s *connSet) close() {
	s.closed.Store(true)
	s.closeIdle()
}

func (s *connSet) closeIdle() {
	s.idle.discardAll()
	s.transport.CloseIdleConnections()
}

// announcedIdleTimeout returns how long a connection may be idle by a Keep-Alive
// header, less a margin for the time that a response and a request travel.
func announcedIdleTimeout(keepAlive string) (timeout time.Duration, ok bool) {
	for parameter := range strings.SplitSeq(keepAlive, ",") {
		name, value, _ := strings.Cut(parameter, "=")
		if !strings.EqualFold(strings.TrimSpace(name), "timeout") {
			continue
		}
		seconds, err := strconv.ParseUint(strings.Trim(value, " \t\""), 10, 31)
		announced := time.Duration(seconds) * time.Second
		return max(announced-time.Second, announced/2), err == nil
	}
	return 0, false
}
