// Package backend models a server as a pool of workers with a first-in,
// first-out queue, on a virtual clock. Like most servers, it finishes work whose
// client has left.
package backend

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// Pool is a model server. It is for one goroutine, the one that moves its clock.
type Pool struct {
	clock   services.Clock
	workers int
	busy    int
	queue   []job
}

type job struct {
	work func() time.Duration
	done func()
}

// New returns a pool of so many workers.
func New(clock services.Clock, workers int) *Pool {
	return &Pool{clock: clock, workers: workers}
}

// Submit queues a request. When a worker takes it up, work says how long that
// will take, and after that time done is called.
func (p *Pool) Submit(work func() time.Duration, done func()) {
	p.queue = append(p.queue, job{work, done})
	p.dispatch()
}

// SetWorkers changes the number of workers. Work that has begun is finished.
func (p *Pool) SetWorkers(workers int) {
	p.workers = workers
	p.dispatch()
}

// InFlight returns the number of requests that are worked on or queued.
func (p *Pool) InFlight() int { return p.busy + len(p.queue) }

func (p *Pool) dispatch() {
	for len(p.queue) > 0 && p.busy < p.workers {
		next := p.queue[0]
		p.queue[0] = job{}
		p.queue = p.queue[1:]
		p.busy++
		p.clock.AfterFunc(next.work(), func() {
			p.busy--
			p.dispatch()
			next.done()
		})
	}
}
