package cache

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// followFor bounds how long a request waits for another's answer.
const followFor = 15 * time.Second

// flights is this node's fetches that are under way. A miss waits for an equal
// one, and does not ask the target again.
type flights struct {
	mu     sync.Mutex
	byName map[string]*flight
	landed atomic.Int64
}

// flight is the fetches of one key.
type flight struct {
	all     map[*fetch]struct{}
	leaders map[string]*fetch // by variant
}

// follower is a miss that waits.
type follower struct {
	flights *flights
	leader  *fetch
	fetch   *fetch
	resume  func(services.Verdict)
	timer   services.Timer
}

func newFlights() *flights { return &flights{byName: map[string]*flight{}} }

// board makes f wait for an equal fetch, or else notes that f is under way and
// returns nil.
func (fs *flights) board(f *fetch, call *services.Call, mayWait bool) services.Waiter {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if under := fs.byName[f.name]; mayWait && under != nil && under.leaders[f.variant] != nil {
		w := &follower{flights: fs, leader: under.leaders[f.variant], fetch: f, resume: call.Resume}
		w.leader.followers[w] = struct{}{}
		w.timer = f.service.clock.AfterFunc(followFor, func() {
			fs.mu.Lock()
			defer fs.mu.Unlock()
			w.finish(nil)
		})
		return w
	}
	fs.takeOff(f)
	return nil
}

func (fs *flights) takeOff(f *fetch) {
	under := fs.byName[f.name]
	if under == nil {
		under = &flight{map[*fetch]struct{}{}, map[string]*fetch{}}
		fs.byName[f.name] = under
	}
	if under.all[f] = struct{}{}; under.leaders[f.variant] == nil {
		under.leaders[f.variant], f.followers = f, map[*follower]struct{}{}
	}
}

// land ends a fetch, and gives its answer, if any, to the followers that it
// fits. It returns whether a write has made the answer stale.
func (fs *flights) land(f *fetch, answer *record) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.landed.Add(1)
	under := fs.byName[f.name]
	if delete(under.all, f); under.leaders[f.variant] == f {
		delete(under.leaders, f.variant)
	}
	if len(under.all) == 0 {
		delete(fs.byName, f.name)
	}
	for w := range f.followers {
		// A request that waits does not change, so its headers can be read from here.
		if answer != nil && variantOf(w.fetch.request, w.fetch.identity, answer.Vary) == variantOf(f.request, f.identity, answer.Vary) {
			w.finish(answer)
		} else {
			w.finish(nil)
		}
	}
	return f.stale
}

// finish answers the follower, or sends it to the target itself.
func (w *follower) finish(answer *record) {
	switch {
	case !w.leave():
	case answer != nil:
		w.resume(hit(answer))
	default:
		w.flights.takeOff(w.fetch)
		w.resume(services.Verdict{Recorder: w.fetch, Header: miss})
	}
}

func (w *follower) leave() bool {
	_, waits := w.leader.followers[w]
	delete(w.leader.followers, w)
	w.timer.Stop()
	return waits
}

// Cancel implements services.Waiter.
func (w *follower) Cancel() bool {
	w.flights.mu.Lock()
	defer w.flights.mu.Unlock()
	return w.leave()
}

// spoil keeps the fetches that began before a write from being stored or followed.
func (fs *flights) spoil(name string) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if under := fs.byName[name]; under != nil {
		for f := range under.all {
			f.stale = true
		}
		clear(under.leaders)
	}
}

func (fs *flights) isStale(f *fetch) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return f.stale
}

// Close implements io.Closer. Every fetch ends with its request.
func (*flights) Close() error { return nil }
