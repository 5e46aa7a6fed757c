//go:build linux

package main

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// phase is a stretch of steady load.
type phase struct {
	length time.Duration
	rate   float64 // requests a second
}

// call is one request and what became of it.
type call struct {
	phase    int
	sent     time.Duration // since the start of the run
	latency  time.Duration
	answered bool // with success, and before the client gave up
}

// poisson plans calls that arrive at random, at the rate of each phase in turn.
func poisson(rng *rand.Rand, phases []phase) []call {
	var calls []call
	var start time.Duration
	for i, p := range phases {
		gap := func() time.Duration { return seconds(rng.ExpFloat64() / p.rate) }
		for at := gap(); at < p.length; at += gap() {
			calls = append(calls, call{phase: i, sent: start + at})
		}
		start += p.length
	}
	return calls
}

// offer makes each call at its time, whether or not earlier ones have been answered.
// Latency counts from the planned time, so a late sender cannot hide a delay.
func offer(calls []call, patience time.Duration, send func(ctx context.Context, index int) bool) {
	start := time.Now()
	var pending sync.WaitGroup
	for i := range calls {
		due := start.Add(calls[i].sent)
		time.Sleep(time.Until(due))
		pending.Go(func() {
			ctx, cancel := context.WithDeadline(context.Background(), due.Add(patience))
			defer cancel()
			calls[i].answered = send(ctx, i)
			calls[i].latency = time.Since(due)
		})
	}
	pending.Wait()
}

// latencies returns those of the answered calls that match, in seconds.
func latencies(calls []call, match func(call) bool) []float64 {
	var result []float64
	for _, c := range calls {
		if c.answered && match(c) {
			result = append(result, c.latency.Seconds())
		}
	}
	return result
}

// quantile is NaN if there are no values.
func quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return sorted[int(q*float64(len(sorted)))]
}

func seconds(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }
