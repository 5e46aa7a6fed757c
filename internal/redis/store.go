// Package redis runs the providers' scripts on Redis or Valkey, and keeps a
// store that has failed from slowing requests down.
//
// The first failure marks the store as down. From then on Run fails at once,
// while one goroutine connects afresh until a write succeeds. A new client each
// time is what follows a Sentinel failover or a cluster's new shape.
package redis

import (
	"context"
	_ "embed" // for the prelude
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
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
)

var (
	errDown = errors.New("the store is down")
	errLate = errors.New("the script reached the store after its timeout")

	//go:embed prelude.lua
	prelude string
	probe   = NewScript(`redis.call('SET', KEYS[1], 1, 'PX', 1000) return {now}`)
)

// SetClock makes every script take the time from Lua of the caller's, and
// returns the function that undoes it. It lets tests put a real server on
// virtual time, which must lie in the future.
func SetClock(lua string) (undo func()) {
	clock.Store(&lua)
	return func() { clock.Store(nil) }
}

var clock atomic.Pointer[string]

// Script is Lua that runs after prelude.lua. Its own arguments start at
// ARGV[2], and it returns a list that starts with now.
type Script struct {
	body string
	lua  *valkey.Lua
}

// NewScript returns a script.
func NewScript(body string) Script { return Script{body, valkey.NewLuaScript(prelude + body)} }

// Reply is what a script returned, after now.
type Reply struct {
	Numbers []int64
	Text    string
}

// store is the connections to one address, shared by its services.
type store struct {
	options *Options
	log     *slog.Logger
	start   time.Time

	link  atomic.Pointer[link] // nil while it is down
	down  atomic.Bool          // false at first, until a connection has failed
	tried chan struct{}        // closed after the first attempt to connect

	stop    context.CancelFunc
	stopped context.Context
	mu      sync.Mutex // orders a new link against Close
}

// link is one client, from its making until its first failure.
type link struct {
	valkey.Client
	// ahead is by how many microseconds the store's clock is at most ahead of
	// ours, as of the time in heard.
	ahead, heard atomic.Int64
}

func open(options *Options, log *slog.Logger) *store {
	s := &store{options: options, log: log, start: time.Now(), tried: make(chan struct{})}
	s.stopped, s.stop = context.WithCancel(context.Background())
	go func() {
		err := s.connect("{start}", connectTimeout)
		if err != nil {
			s.wentDown(err)
		}
		if close(s.tried); err != nil {
			s.reconnect("{start}", connectTimeout)
		}
	}()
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
	if s.down.Swap(false) {
		s.log.Info("the Redis store is back", "store", s.options.Address())
	}
	s.link.Store(l)
	return nil
}

func (s *store) wentDown(cause error) {
	if s.stopped.Err() == nil && !s.down.Swap(true) {
		s.log.Error("the Redis store is down", "store", s.options.Address(), "cause", cause)
	}
}

func (s *store) reconnect(key string, timeout time.Duration) {
	pause := time.NewTicker(retryEvery)
	defer pause.Stop()
	for s.stopped.Err() == nil && s.connect(key, timeout) != nil {
		select {
		case <-pause.C:
		case <-s.stopped.Done():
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

// Run runs a script once. It fails at once while the store is down.
func (c *Client) Run(script Script, keys []string, args ...string) (Reply, error) {
	s := c.store
	l := s.link.Load()
	if l == nil && !s.down.Load() { // just started
		timer := time.NewTimer(c.timeout)
		defer timer.Stop()
		select {
		case <-s.tried:
		case <-timer.C:
			s.stillConnecting()
		}
		l = s.link.Load()
	}
	if l == nil {
		return Reply{}, errDown
	}
	reply, err := s.run(l, script, c.timeout, keys, args)
	// Another program's key under our name is no reason to give up on all keys.
	if err != nil && !strings.Contains(err.Error(), "WRONGTYPE") && s.link.CompareAndSwap(l, nil) {
		s.wentDown(err)
		time.AfterFunc(connectTimeout, l.Close) // the scripts that are under way may still succeed
		go s.reconnect(keys[0], c.timeout)
	}
	return reply, err
}

// stillConnecting spares later requests the wait for a first connection.
func (s *store) stillConnecting() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link.Load() == nil {
		s.wentDown(errors.New("it has not answered yet"))
	}
}

func (s *store) run(l *link, script Script, timeout time.Duration, keys, args []string) (Reply, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if lua := clock.Load(); lua != nil {
		script = NewScript("now = " + *lua + "\n" + script.body)
	}
	// A frozen store runs what it was sent once it thaws. By then the request
	// has been decided here, so the script is told when to do nothing.
	sent, expiry := time.Since(s.start).Microseconds(), int64(0)
	if heard := l.heard.Load(); heard > 0 {
		const drift = 1000 // the clocks may part by a thousandth
		expiry = sent + l.ahead.Load() + timeout.Microseconds() + (sent-heard)/drift
	}
	items, err := script.lua.Exec(ctx, l.Client, keys, append(append(make([]string, 0, len(args)+1), Number(expiry)), args...)).ToArray()
	if err != nil {
		return Reply{}, err
	}
	if len(items) == 0 {
		return Reply{}, errLate
	}
	reply := Reply{Numbers: make([]int64, 0, len(items))}
	for _, item := range items {
		if item.IsString() {
			reply.Text, _ = item.ToString()
		} else if n, err := item.ToInt64(); err == nil {
			reply.Numbers = append(reply.Numbers, n)
		} else {
			return Reply{}, fmt.Errorf("a script's reply cannot be read: %w", err)
		}
	}
	l.ahead.Store(reply.Numbers[0] - sent)
	l.heard.Store(max(sent, 1))
	reply.Numbers = reply.Numbers[1:]
	return reply, nil
}

// Number writes a script's argument.
func Number(n int64) string { return strconv.FormatInt(n, 10) }

// Flag writes a script's argument.
func Flag(on bool) string {
	if on {
		return "1"
	}
	return "0"
}
