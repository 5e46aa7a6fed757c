//go:build linux

package main

import (
	"context"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluice-gateway/sluice/services/concurrency"
)

var (
	seeds  = flag.Int("seeds", 0, "runs of each scenario; with 0, TestModel is skipped")
	warmUp = flag.Duration("warm-up", 0, "more time at the first stage's load, before each scenario")
)

// TestModel prints how each limiter does in front of a modelled back end. It is
// a test because only testing/synctest can put failsafe-go on virtual time.
func TestModel(t *testing.T) {
	if *seeds <= 0 {
		t.Skip("a measurement; give -seeds to make it")
	}
	for _, z := range sizes {
		t.Run(z.name, func(t *testing.T) {
			fmt.Printf("\n%d workers of %v: median goodput (the worst), p99, favoured requests served\n", z.workers, z.work)
			for _, l := range limiters {
				fmt.Printf(" | %s", l.name)
			}
			fmt.Println()
			for _, s := range scenarios {
				t.Run(s.name, func(t *testing.T) { printRow(t, z, s) })
			}
		})
	}
}

func printRow(t *testing.T, z size, s scenario) {
	fmt.Print(s.name)
	for _, l := range limiters {
		var goodput, p99, favoured []float64
		for seed := range uint64(*seeds) {
			synctest.Test(t, func(t *testing.T) {
				got := play(z, s, l.build(t, s), seed)
				goodput = append(goodput, 100*got.goodput)
				favoured = append(favoured, 100*got.favoured)
				if got.goodput > 0 {
					p99 = append(p99, got.p99)
				}
			})
		}
		fmt.Printf(" | %.1f%% (%.1f), %.2f s", quantile(goodput, 0.5), slices.Min(goodput), quantile(p99, 0.5))
		if s.priority || s.fair {
			fmt.Printf(", %.0f%%", quantile(favoured, 0.5))
		}
	}
	fmt.Println()
}

// score is of the requests sent in a scenario's last stage.
type score struct {
	goodput  float64 // answers in time, over the lesser of the load and the capacity
	p99      float64 // of those answers, in seconds
	favoured float64 // the share answered, of those with priority or from a quiet client
}

type request struct {
	concurrency.Request
	cost float64
}

func (r request) isFavoured() bool { return r.Priority > 0 || r.Client != "flood" }

func drawRequest(rng *rand.Rand, s scenario) request {
	const spread = 0.3 // of a log-normal cost whose mean is 1
	r := request{cost: math.Exp(spread*rng.NormFloat64() - spread*spread/2)}
	r.Operation = "quick"
	r.Client = "flood"
	if rng.Float64() < s.slowShare {
		r.Operation = "slow"
		r.cost *= 10
	}
	if s.priority && rng.IntN(10) == 0 {
		r.Priority = 1
	}
	if s.fair && rng.IntN(10) == 0 {
		r.Client = strconv.Itoa(rng.IntN(5))
	}
	return r
}

// play gives every limiter the same requests for the same seed.
func play(z size, s scenario, acquire limiter, seed uint64) score {
	rng := rand.New(rand.NewPCG(seed, 0))
	time.Sleep(seconds(60 * rng.Float64())) // Sluice times its probes by the wall clock

	var stages []stage
	if *warmUp > 0 && !s.cold {
		first := z.scale(s.stages[0])
		first.length = *warmUp
		stages = append(stages, first)
	}
	for _, unscaled := range s.stages {
		stages = append(stages, z.scale(unscaled))
	}
	backend := &pool{failsFast: s.failsFast, thrashes: s.thrashes}
	var phases []phase
	var start time.Duration
	for _, next := range stages {
		time.AfterFunc(start, func() { backend.enter(next) })
		start += next.length
		phases = append(phases, next.phase)
	}
	calls := poisson(rng, phases)
	requests := make([]request, len(calls))
	for i := range requests {
		requests[i] = drawRequest(rng, s)
	}
	offer(calls, z.stretch(patience), func(ctx context.Context, i int) bool {
		release := acquire(ctx, requests[i].Request)
		if release == nil {
			return false
		}
		result := backend.serve(ctx, requests[i].cost)
		release(result)
		return result == concurrency.Answered
	})
	return judge(stages, calls, requests)
}

func judge(stages []stage, calls []call, requests []request) score {
	last := len(stages) - 1
	var offered, favoured, favouredAnswered float64
	for i, c := range calls {
		if c.phase != last {
			continue
		}
		offered++
		if requests[i].isFavoured() {
			favoured++
			if c.answered {
				favouredAnswered++
			}
		}
	}
	answers := latencies(calls, func(c call) bool { return c.phase == last })
	possible := min(offered, stages[last].capacity()*stages[last].length.Seconds())
	return score{
		goodput:  float64(len(answers)) / possible,
		p99:      quantile(answers, 0.99),
		favoured: favouredAnswered / favoured,
	}
}
