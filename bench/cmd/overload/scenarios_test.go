//go:build linux

package main

import (
	"math"
	"time"
)

// stage is a phase of load, and the state of the back end during it.
type stage struct {
	phase
	workers int
	work    time.Duration // for one request, on average
}

func (s stage) capacity() float64 { return float64(s.workers) / s.work.Seconds() }

// scenario is judged on its last stage only.
type scenario struct {
	name      string
	stages    []stage
	cold      bool    // it never gets a warm-up
	slowShare float64 // of the requests, which take ten times as long
	priority  bool    // a tenth of the requests have priority
	fair      bool    // a tenth of the requests come from five quiet clients
	failsFast bool    // the back end refuses what finds no free worker
	thrashes  bool    // the back end slows down as its queue grows
}

// The scenarios are written for this back end, and scaled to the others.
const (
	baseWorkers = 8
	baseWork    = 40 * time.Millisecond
)

func steady(length, rate float64, workers int) stage {
	return stage{phase: phase{length: seconds(length), rate: rate}, workers: workers, work: baseWork}
}

func slowed(s stage) stage {
	s.work *= 5
	return s
}

var (
	quiet = steady(4, 100, 8)
	spike = []stage{quiet, steady(2, 700, 8), steady(8, 700, 8)}
)

var scenarios = []scenario{
	{name: "calm", stages: []stage{steady(10, 130, 8)}},
	{name: "spike", stages: spike},
	{name: "cold-spike", stages: []stage{steady(5, 700, 8), steady(8, 700, 8)}, cold: true},
	{name: "loses-workers", stages: []stage{steady(4, 150, 8), steady(3, 150, 2), steady(8, 150, 2)}},
	{name: "recovers", stages: []stage{quiet, steady(5, 150, 2), steady(2, 150, 8), steady(6, 150, 8)}},
	{name: "grows", stages: []stage{quiet, steady(3, 700, 8), steady(3, 700, 24), steady(6, 700, 24)}},
	{name: "slower-but-able", stages: []stage{steady(4, 150, 100), slowed(steady(4, 150, 100)), slowed(steady(6, 150, 100))}},
	{name: "mixed-routes", stages: []stage{steady(3, 100, 16), steady(10, 100, 16)}, slowShare: 0.1},
	{name: "priority", stages: spike, priority: true},
	{name: "fair", stages: spike, fair: true},
	{name: "fails-fast", stages: spike, failsFast: true},
	{name: "thrashes", stages: spike, thrashes: true},
}

// size is a back end at its normal strength.
type size struct {
	name    string
	workers int
	work    time.Duration
}

var sizes = []size{
	{name: "medium", workers: baseWorkers, work: baseWork},
	{name: "tiny", workers: 2, work: 300 * time.Millisecond},
	{name: "large", workers: 150, work: 300 * time.Millisecond},
}

// stretch lengthens a time by as much as this back end is slower.
func (z size) stretch(d time.Duration) time.Duration {
	return seconds(d.Seconds() * z.work.Seconds() / baseWork.Seconds())
}

// scale keeps a stage's length in latencies, and its load as a share of the normal capacity.
func (z size) scale(s stage) stage {
	wider := float64(z.workers) / baseWorkers
	s.length = z.stretch(s.length)
	s.rate *= wider * baseWork.Seconds() / z.work.Seconds()
	s.workers = int(math.Ceil(float64(s.workers) * wider))
	s.work = z.stretch(s.work)
	return s
}
