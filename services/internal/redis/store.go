// Package redis runs the providers' scripts on Redis or Valkey, and keeps a
// store that has failed from slowing requests down.
//
// The first failure marks the store as down. From then on Run fails at once,
// while one goroutine connects afresh until a write succeeds. A new client each
// time is what follows a Sentinel failover or a cluster's new shape.
package redis

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"
)

const (
	keyPrefix      = "sluice:v1:"
	connectTimeout = time.Second
	retryEvery     = 200 * time.Millisecond
	stableAfter    = 2 * time.Second
	closeAfter     = 5 * time.Second
	anyKey         = "{any}"
)

var (
	// ErrDown is the error of a script that was not sent.
	ErrDown = errors.New("the store is down")

	probe = NewScript(`redis.call('SET', KEYS[1], 1, 'PX', 1000) return {now}`)
)

// store is the connections to one address, shared by its services.
type store struct {
	options *Options
	log     *slog.Logger
	start   time.Time

	conn   atomic.Pointer[connection] // nil while there is an outage
	outage atomic.Pointer[outage]     // the latest

	stop    context.CancelFunc
	stopped context.Context

	mu          sync.Mutex
	loggedDown  bool      // the log's last word is that it is down
	recoveredAt time.Time // when it last came back
}

// outage is a time without a connection.
type outage struct {
	since time.Time
	// unansweredFor is for how long the store had failed to answer. A service with a
	// longer timeout has not been failed yet, and waits for the rest of its own.
	unansweredFor time.Duration
	ended         chan struct{}
	// refused ends when the store is not slow but gone, so that nobody need wait.
	refused context.Context
	refuse  context.CancelFunc
}

func newOutage(unansweredFor time.Duration) *outage {
	o := &outage{since: time.Now(), unansweredFor: unansweredFor, ended: make(chan struct{})}
	o.refused, o.refuse = context.WithCancel(context.Background())
	return o
}

// remainingWait returns how much longer a service with the timeout should wait.
func (o *outage) remainingWait(timeout time.Duration) time.Duration {
	if timeout <= o.unansweredFor || o.refused.Err() != nil {
		return 0
	}
	return timeout - time.Since(o.since)
}

// connection is one client, from its making until its first failure.
type connection struct {
	valkey.Client
	// clockOffset is by how many microseconds the store's clock is at most ahead of
	// ours, as of the time in offsetAt.
	clockOffset, offsetAt atomic.Int64
}

func open(options *Options, log *slog.Logger) *store {
	s := &store{options: options, log: log, start: time.Now()}
	s.stopped, s.stop = context.WithCancel(context.Background())
	s.outage.Store(newOutage(0))
	go s.reconnect(anyKey, connectTimeout)
	go s.watch()
	return s
}

// connect makes a new connection, and proves it with a write beside the given key.
func (s *store) connect(key string, timeout time.Duration) error {
	option := s.options.client
	option.InitAddress = slices.Clone(option.InitAddress)
	client, err := valkey.NewClient(option)
	if err != nil {
		return err
	}
	conn, keys := &connection{Client: client}, []string{keyPrefix + "probe:" + key[strings.LastIndexByte(key, '{'):]}
	_, err = s.run(conn, probe, connectTimeout, keys, nil)
	if err == nil { // the first may have to connect
		_, err = s.run(conn, probe, timeout, keys, nil)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil || s.stopped.Err() != nil {
		go client.Close()
		return err
	}
	s.conn.Store(conn)
	close(s.outage.Load().ended)
	if s.loggedDown {
		s.noteRecovery(conn)
	}
	return nil
}

// noteRecovery is called with the lock held. A store that passes the probe and
// fails again at once is said to be back only when it has held for a while.
func (s *store) noteRecovery(conn *connection) {
	flapping := time.Since(s.recoveredAt) < stableAfter
	s.recoveredAt = time.Now()
	if !flapping {
		s.logRecovery(conn)
		return
	}
	time.AfterFunc(stableAfter, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.logRecovery(conn)
	})
}

// logRecovery is called with the lock held.
func (s *store) logRecovery(conn *connection) {
	if s.loggedDown && s.conn.Load() == conn {
		s.loggedDown = false
		s.log.Info("the Redis store is back", "store", s.options.Address())
	}
}

// fail gives the connection up, after a failure beside the given key.
func (s *store) fail(conn *connection, cause error, key string, timeout time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn.Load() != conn {
		return
	}
	o := newOutage(timeout)
	if !errors.Is(cause, context.DeadlineExceeded) {
		o.refuse()
	}
	s.outage.Store(o)
	s.conn.Store(nil)
	s.logFailure(cause)
	time.AfterFunc(closeAfter, conn.Close) // the scripts that are under way may still succeed
	var pause time.Duration
	if time.Since(s.recoveredAt) < stableAfter {
		pause = retryEvery
	}
	time.AfterFunc(pause, func() { s.reconnect(key, timeout) })
}

// logFailure is called with the lock held.
func (s *store) logFailure(cause error) {
	if s.stopped.Err() == nil && !s.loggedDown {
		s.loggedDown = true
		s.log.Error("the Redis store is down", "store", s.options.Address(), "cause", cause)
	}
}

func (s *store) reconnect(key string, timeout time.Duration) {
	pause := time.NewTicker(retryEvery)
	defer pause.Stop()
	for s.stopped.Err() == nil {
		err := s.connect(key, timeout)
		if err == nil {
			return
		}
		s.mu.Lock()
		s.logFailure(err)
		if !errors.Is(err, context.DeadlineExceeded) {
			s.outage.Load().refuse()
		}
		s.mu.Unlock()
		select {
		case <-pause.C:
		case <-s.stopped.Done():
		}
	}
}

// watch notices a failure while no request needs the store.
func (s *store) watch() {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-s.stopped.Done():
			return
		}
		if conn := s.conn.Load(); conn != nil && (time.Since(s.start)-time.Second).Microseconds() > conn.offsetAt.Load() {
			ctx, cancel := context.WithTimeout(s.stopped, connectTimeout)
			if err := conn.Do(ctx, conn.B().Ping().Build()).NonValkeyError(); err != nil {
				s.fail(conn, err, anyKey, connectTimeout)
			}
			cancel()
		}
	}
}

// Close implements io.Closer.
func (s *store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stop()
	if conn := s.conn.Swap(nil); conn != nil {
		go conn.Close() // it waits for a store that may be frozen
	}
	return nil
}
