// Package concurrency bounds the requests in flight to a back end. By default it
// learns that bound from how the back end answers: as high as keeps it busy, and
// as low as keeps its queue short.
//
// Limiter is the limit as a library. Provider is the same thing for a gateway's
// spec.
package concurrency

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// NoBuffer as Config.BufferSize refuses at once what is past the limit.
const NoBuffer = -1

const defaultMaxLimit = 10_000

// ErrRefused is the error for a request that got no place.
var ErrRefused = errors.New("concurrency: too many requests are in flight")

// Config describes a Limiter. The zero value learns its limit.
type Config struct {
	// Limit, if set, is a fixed limit for each Request.Key.
	Limit int
	// MinLimit and MaxLimit bound a learned limit. The defaults are 1 and 10,000.
	MinLimit int
	MaxLimit int

	// BufferSize is how many calls of Wait may wait, and MaxWait is for how long.
	// By default both suit the limit and the back end's speed.
	BufferSize int
	MaxWait    time.Duration

	// Clock is the source of time. The default is services.SystemClock.
	Clock services.Clock
}

// Request is what a Limiter decides on.
type Request struct {
	// Key is the bucket of a fixed limit. A learned limit ignores it.
	Key string
	// Operation names the kind of work, whose latency is compared only with its
	// own. Use a route, not a URL.
	Operation string
	// Client shares the buffer fairly: turns go round-robin over the clients that
	// wait, and a full buffer drops the newest request of the one that holds most.
	Client string
	// Priority orders the buffer: a higher one is served first and dropped last.
	Priority int
}

// Result is how a request ended, as far as that tells of the back end's load.
type Result uint8

// The results.
const (
	// Answered means that the back end did the work. Its latency counts.
	Answered Result = iota
	// Rejected means that the back end said it was overloaded, as with a 503.
	Rejected
	// TimedOut means that the back end did not answer in time.
	TimedOut
	// Ignored teaches nothing, as a cache hit or a malformed request does.
	Ignored
)

// State is a Limiter at one moment.
type State struct {
	Limit    int // for each key; 0 if it comes from each request and none has come
	InFlight int
	Waiting  int
}

// Limiter bounds the requests in flight. It is safe for concurrent use.
type Limiter struct {
	gate *gate
}

// New returns a Limiter, or an error that says what is wrong with config.
func New(config Config) (*Limiter, error) {
	if config.Limit < 0 || config.MinLimit < 0 || config.MaxLimit < 0 || config.BufferSize < NoBuffer || config.MaxWait < 0 {
		return nil, errors.New("concurrency: Limit, MinLimit, MaxLimit, BufferSize and MaxWait must not be negative")
	}
	s := settings{
		learns:     config.Limit == 0,
		limit:      config.Limit,
		minLimit:   max(config.MinLimit, 1),
		maxLimit:   cmp.Or(config.MaxLimit, max(defaultMaxLimit, config.MinLimit)),
		bufferSize: config.BufferSize,
		maxWait:    config.MaxWait,
	}
	if s.minLimit > s.maxLimit {
		return nil, errors.New("concurrency: MinLimit must not be above MaxLimit")
	}
	if config.Clock == nil {
		config.Clock = services.SystemClock()
	}
	return &Limiter{gate: newGate(config.Clock, s)}, nil
}

// Permit is one place in flight. Release it when the request ends.
type Permit struct {
	gate     *gate
	place    *place // which other requests use after the release
	releases uint64 // the place's, when it was granted
	start    time.Time
}

// Release frees the place. The request's latency is the time since the permit was
// granted. Further calls do nothing, and neither does one on the zero Permit.
func (p Permit) Release(result Result) {
	if p.place == nil {
		return
	}
	g := p.gate
	now := g.clock.Now()
	g.mu.Lock()
	defer g.mu.Unlock()
	if p.place.releases == p.releases {
		g.release(now, p.place, result, max(now.Sub(p.start), 0))
	}
}

// Allow decides at once, and never uses the buffer.
func (l *Limiter) Allow(r Request) (Permit, bool) {
	now := l.gate.clock.Now()
	verdict := l.gate.acquire(now, &request{Request: r})
	return permitOf(&verdict, now)
}

// Wait is like Allow, but a request past the limit waits for a place if the buffer
// has room. The error is ErrRefused, or ctx's if that ends first.
func (l *Limiter) Wait(ctx context.Context, r Request) (Permit, error) {
	if err := ctx.Err(); err != nil {
		return Permit{}, err
	}
	final := make(chan services.Verdict, 1)
	req := request{Request: r, canWait: true, resume: func(v services.Verdict) { final <- v }}
	verdict := l.gate.acquire(l.gate.clock.Now(), &req)
	if verdict.Waiter != nil {
		select {
		case verdict = <-final:
		case <-ctx.Done():
			if verdict.Waiter.Cancel() {
				return Permit{}, ctx.Err()
			}
			verdict = <-final
		}
	}
	permit, ok := permitOf(&verdict, l.gate.clock.Now())
	if !ok {
		return Permit{}, ErrRefused
	}
	return permit, nil
}

func permitOf(verdict *services.Verdict, now time.Time) (Permit, bool) {
	p, ok := verdict.Observer.(*place)
	if !ok {
		return Permit{}, false
	}
	return Permit{gate: p.gate, place: p, releases: p.releases, start: now}, true
}

// State returns the limit and how much of it is in use.
func (l *Limiter) State() State { return l.gate.state() }

// Close refuses the requests that wait, and all later ones that would.
func (l *Limiter) Close() error {
	l.gate.close()
	return nil
}
