// Package budget bounds the memory and the processors that bodies take, for all
// requests together.
//
// Memory is either held or worked with. A request holds the bytes of its body
// until it ends. It works with memory for as long as it decodes, parses or
// validates, and waits for nothing meanwhile. Each kind has one pool for small
// bodies and one for large, so that the small never queue behind the large.
package budget

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	// Small is the size of the largest body that counts as small.
	Small = 32 << 10
	// MaxWait is how long one request may wait for the budget, in all.
	MaxWait = 3 * time.Second
)

// ErrExhausted is the error for a request that the budget has no room for.
var ErrExhausted = errors.New("the memory for bodies is in use")

// Budget is safe for concurrent use. A nil *Budget has no bound.
type Budget struct {
	mu        sync.Mutex // guards the pools, and the leases' sizes
	smallHeld pool
	largeHeld pool
	smallWork pool
	largeWork pool
}

// New returns a budget of so many bytes. Large bodies get half of the
// processors, which leaves the others to the rest of the traffic.
func New(bytes int64) *Budget {
	processors := int64(runtime.GOMAXPROCS(0))
	share := bytes / 16
	return &Budget{
		smallHeld: pool{size: 2 * share},
		largeHeld: pool{size: 7 * share},
		smallWork: pool{size: share, workers: processors},
		largeWork: pool{size: 6 * share, workers: max(processors/2, 1)},
	}
}

// Used returns the bytes that are held or worked with.
func (b *Budget) Used() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.smallHeld.used + b.largeHeld.used + b.smallWork.used + b.largeWork.used
}

// pool is a weighted semaphore whose waiters are served by rank.
type pool struct {
	size    int64
	workers int64 // how many may work at once; 0 in a pool of held memory
	used    int64
	blocked int64 // the part of used whose holders wait for more
	waiters []*waiter
}

type waiter struct {
	bytes   int64
	rank    int64 // the lowest is served first
	granted chan struct{}
}

// tryTake takes bytes if they fit and no waiter comes first.
func (p *pool) tryTake(bytes, rank int64) bool {
	if p.used+bytes > p.size || (len(p.waiters) > 0 && p.waiters[0].rank <= rank) {
		return false
	}
	p.used += bytes
	return true
}

func (p *pool) enqueue(bytes, rank int64) *waiter {
	w := &waiter{bytes: bytes, rank: rank, granted: make(chan struct{})}
	place := len(p.waiters)
	for place > 0 && p.waiters[place-1].rank > rank {
		place--
	}
	p.waiters = slices.Insert(p.waiters, place, w)
	return w
}

// cancel takes a waiter out of the queue. It returns false if it has been served.
func (p *pool) cancel(w *waiter) bool {
	place := slices.Index(p.waiters, w)
	if place < 0 {
		return false
	}
	p.waiters = slices.Delete(p.waiters, place, place+1)
	p.serveWaiters()
	return true
}

func (p *pool) release(bytes int64) {
	p.used -= bytes
	p.serveWaiters()
}

func (p *pool) serveWaiters() {
	for len(p.waiters) > 0 && p.used+p.waiters[0].bytes <= p.size {
		p.used += p.waiters[0].bytes
		close(p.waiters[0].granted)
		p.waiters = slices.Delete(p.waiters, 0, 1)
	}
}
