//go:build linux

package main

import (
	"context"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/services/concurrency"
)

// pool models a back end: workers behind a first-in, first-out queue. Like
// most servers, it finishes work whose client has left.
type pool struct {
	failsFast bool
	thrashes  bool

	mu    sync.Mutex
	stage stage
	busy  int
	queue []job
}

type job struct {
	cost float64 // as a multiple of the stage's work
	done chan struct{}
}

func (p *pool) enter(s stage) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stage = s
	p.dispatch()
}

func (p *pool) serve(ctx context.Context, cost float64) concurrency.Result {
	j := job{cost: cost, done: make(chan struct{})}
	if !p.accept(j) {
		time.Sleep(time.Millisecond)
		return concurrency.Rejected
	}
	select {
	case <-j.done:
		return concurrency.Answered
	case <-ctx.Done():
		return concurrency.TimedOut
	}
}

func (p *pool) accept(j job) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.failsFast && p.busy >= p.stage.workers {
		return false
	}
	p.queue = append(p.queue, j)
	p.dispatch()
	return true
}

// dispatch gives waiting jobs to free workers. The caller holds mu.
func (p *pool) dispatch() {
	for len(p.queue) > 0 && p.busy < p.stage.workers {
		j := p.queue[0]
		p.queue = p.queue[1:]
		p.busy++
		if p.thrashes {
			j.cost *= 1 + 0.25*float64(len(p.queue))/float64(p.stage.workers)
		}
		time.AfterFunc(seconds(j.cost*p.stage.work.Seconds()), func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			close(j.done)
			p.busy--
			p.dispatch()
		})
	}
}
