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
	steadyAfter    = 2 * time.Second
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

	link   atomic.Pointer[link]   // nil while there is an outage
	outage atomic.Pointer[outage] // the latest

	stop    context.CancelFunc
	stopped context.Context

	mu       sync.Mutex
	reported bool      // the log's last word is that it is down
	returned time.Time // when it last came back
}

// outage is a time without a link.
type outage struct {
	since time.Time
	// silence is for how long the store had failed to answer. A service with a
	// longer timeout has not been failed yet, and waits for the rest of its own.
	silence time.Duration
	over    chan struct{}
	// refused ends when the store is not slow but gone, so that nobody need wait.
	refused context.Context
	refuse  context.CancelFunc
}

func newOutage(silence time.Duration) *outage {
	o := &outage{since: time.Now(), silence: silence, over: make(chan struct{})}
	o.refused, o.refuse = context.WithCancel(context.Background())
	return o
}

// patience returns how much longer a service with the timeout should wait.
func (o *outage) patience(timeout time.Duration) time.Duration {
	if timeout <= o.silence || o.refused.Err() != nil {
		return 0
	}
	return timeout - time.Since(o.since)
}

// link is one client, from its making until its first failure.
type link struct {
	valkey.Client
	// ahead is by how many microseconds the store's clock is at most ahead of
	// ours, as of the time in heard.
	ahead, heard atomic.Int64
}

func open(options *Options, log *slog.Logger) *store {
	s := &store{options: options, log: log, start: time.Now()}
	s.stopped, s.stop = context.WithCancel(context.Background())
	s.outage.Store(newOutage(0))
	go s.reconnect(anyKey, connectTimeout)
	go s.watch()
	return s
}

// connect makes a new link, and proves it with a write beside the given key.
func (s *store) connect(key string, timeout time.Duration) error {
	option := s.options.client
	option.InitAddress = slices.Clone(option.InitAddress)
	client, err := valkey.NewClient(option)
	if err != nil {
		return err
	}
	l, keys := &link{Client: client}, []string{keyPrefix + "probe:" + key[strings.LastIndexByte(key, '{'):]}
	if _, err = s.run(l, probe, connectTimeout, keys, nil); err == nil { // the first may have to connect
		_, err = s.run(l, probe, timeout, keys, nil)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil || s.stopped.Err() != nil {
		go client.Close()
		return err
	}
	// A store that passes the probe and fails again at once is said to be back
	// only when it has held for a while.
	back := func() {
		if s.reported && s.link.Load() == l {
			s.reported = false
			s.log.Info("the Redis store is back", "store", s.options.Address())
		}
	}
	s.link.Store(l)
	if close(s.outage.Load().over); s.reported && time.Since(s.returned) < steadyAfter {
		time.AfterFunc(steadyAfter, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			back()
		})
		s.returned = time.Now()
	} else if s.reported {
		s.returned = time.Now()
		back()
	}
	return nil
}

// fail gives the link up, after a failure beside the given key.
func (s *store) fail(l *link, cause error, key string, timeout time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link.Load() != l {
		return
	}
	o := newOutage(timeout)
	if !errors.Is(cause, context.DeadlineExceeded) {
		o.refuse()
	}
	s.outage.Store(o)
	s.link.Store(nil)
	s.report(cause)
	time.AfterFunc(closeAfter, l.Close) // the scripts that are under way may still succeed
	var pause time.Duration
	if time.Since(s.returned) < steadyAfter {
		pause = retryEvery
	}
	time.AfterFunc(pause, func() { s.reconnect(key, timeout) })
}

// report is called with the lock held.
func (s *store) report(cause error) {
	if s.stopped.Err() == nil && !s.reported {
		s.reported = true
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
		if s.report(err); !errors.Is(err, context.DeadlineExceeded) {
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
		if l := s.link.Load(); l != nil && (time.Since(s.start)-time.Second).Microseconds() > l.heard.Load() {
			ctx, cancel := context.WithTimeout(s.stopped, connectTimeout)
			if err := l.Do(ctx, l.B().Ping().Build()).NonValkeyError(); err != nil {
				s.fail(l, err, anyKey, connectTimeout)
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
	if l := s.link.Swap(nil); l != nil {
		go l.Close() // it waits for a store that may be frozen
	}
	return nil
}
