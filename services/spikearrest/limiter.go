// Package spikearrest smooths traffic: it lets one request pass in each
// interval, or so many in a sliding window, and can hold early requests in a
// buffer until their turn.
//
// Limiter is the spike arrest as a library. MemoryProvider and RedisProvider
// are the same thing for a gateway's spec.
package spikearrest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

// Config describes a Limiter. Only Rate is required.
type Config struct {
	Rate Rate

	// Burst is how many requests may pass together after a quiet time.
	// The default is 1.
	Burst int64
	// SlidingWindow turns smoothing off: a request passes if the weight that
	// passed within the last Rate.Per, plus its own, is at most Rate.Allow.
	SlidingWindow bool

	// BufferSize is how many calls of Wait may wait for one key.
	BufferSize int
	// MaxWait makes Wait refuse at once a request that would wait longer.
	// The default is no limit.
	MaxWait time.Duration

	// MaxKeys bounds memory: past this many live keys, new keys share one
	// bucket. The default is a million.
	MaxKeys int64
	// Clock is the source of time. The default is services.SystemClock.
	Clock services.Clock
}

// Request is what a Limiter decides on.
type Request struct {
	// Key is the bucket.
	Key string
	// Weight is how many requests this one counts as. Less than 1 means 1.
	Weight int64
	// Client shares the key's buffer fairly: turns go round-robin over the
	// clients that wait, and a full buffer drops the newest request of the
	// client that holds most.
	Client string
	// Priority ranks the request in the key's buffer: a higher one is served first
	// and dropped last. Clients take turns within each priority.
	Priority int
}

// Decision is a Limiter's answer.
type Decision struct {
	Allowed    bool
	Remaining  int64         // the weight that could pass at once after this
	RetryAfter time.Duration // for a refusal: until it is worth trying again
}

// Limiter is a spike arrest in memory. It is safe for concurrent use, and its
// limit holds for the whole process.
type Limiter struct {
	memory  *memoryLimiter
	rate    Rate
	sliding bool
	fault   *services.Fault
}

// New returns a Limiter, or an error that says what is wrong with config.
func New(config Config) (*Limiter, error) {
	if !config.Rate.valid() {
		return nil, fmt.Errorf("spikearrest: invalid rate of %d in %v: use PerSecond or PerMinute with 1 to %d",
			config.Rate.Allow, config.Rate.Per, MaxAllow)
	}
	if config.Burst < 0 || config.Burst > MaxAllow || config.BufferSize < 0 || config.MaxWait < 0 || config.MaxKeys < 0 {
		return nil, errors.New("spikearrest: Burst, BufferSize, MaxWait and MaxKeys must not be negative, nor Burst above MaxAllow")
	}
	s := settings{
		burst:      max(config.Burst, 1),
		bufferSize: config.BufferSize,
		maxWait:    config.MaxWait,
		maxKeys:    cmp.Or(config.MaxKeys, keytable.DefaultLimit),
	}
	s.include(config.Rate, config.SlidingWindow)
	if config.Clock == nil {
		config.Clock = services.SystemClock()
	}
	l := &Limiter{
		memory:  newMemoryLimiter(config.Clock),
		rate:    config.Rate,
		sliding: config.SlidingWindow,
		fault:   violation(config.Rate),
	}
	l.memory.configure(s)
	return l, nil
}

// Allow decides at once, and never uses the buffer. A refusal changes nothing.
func (l *Limiter) Allow(r Request) Decision {
	var v services.Verdict
	l.take(&r, nil, &v)
	return decision(&v)
}

// Wait is like Allow, but an early request waits for its slot if the buffer
// has room. If ctx ends first, the request leaves the queue, those behind it
// move up, and the error is ctx's.
func (l *Limiter) Wait(ctx context.Context, r Request) (Decision, error) {
	if err := ctx.Err(); err != nil {
		return Decision{}, err
	}
	final := make(chan services.Verdict, 1)
	var v services.Verdict
	l.take(&r, func(v services.Verdict) { final <- v }, &v)
	if v.Waiter != nil {
		select {
		case v = <-final:
		case <-ctx.Done():
			if v.Waiter.Cancel() {
				return Decision{}, ctx.Err()
			}
			v = <-final
		}
	}
	return decision(&v), nil
}

// Keys returns the number of buckets in memory.
func (l *Limiter) Keys() int64 { return l.memory.keys.Live() }

// Close refuses the requests that wait and stops the limiter's timers.
func (l *Limiter) Close() error { return l.memory.Close() }

func (l *Limiter) take(r *Request, resume func(services.Verdict), v *services.Verdict) {
	var req request
	req.rate = l.rate
	req.weight = min(max(r.Weight, 1), MaxAllow+1)
	req.sliding = l.sliding
	req.key = r.Key
	req.class = waitqueue.ClassOf(r.Priority, r.Client)
	req.fault = l.fault
	req.canWait = resume != nil
	req.resume = resume
	if req.sliding && req.weight > req.rate.Allow {
		req.refuseOverweight(v)
		return
	}
	l.memory.take(l.memory.now(), &req, v)
}

func decision(v *services.Verdict) Decision {
	return Decision{Allowed: v.Fault == nil, Remaining: v.Usage.Remaining, RetryAfter: v.RetryAfter}
}
