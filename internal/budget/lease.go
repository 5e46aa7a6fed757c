package budget

import (
	"context"
	"time"
)

// Client is whom a lease is for. Its context is asked for only before a wait.
type Client interface {
	Context() context.Context
}

// Lease is one request's part of a budget. A nil *Lease grants everything.
// Only one goroutine at a time may add to it.
type Lease struct {
	budget *Budget
	pool   *pool // the one that size is counted in
	size   int64
	closed bool
	waited time.Duration
}

// NewLease returns a lease that holds nothing yet.
func (b *Budget) NewLease() *Lease {
	if b == nil {
		return nil
	}
	return &Lease{budget: b, pool: &b.smallHeld}
}

// Size returns the bytes that are held.
func (l *Lease) Size() int64 {
	if l == nil {
		return 0
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	return l.size
}

// ExpectLarge keeps a body that will be large out of the pool for small ones.
func (l *Lease) ExpectLarge() {
	if l == nil {
		return
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	if l.size == 0 {
		l.pool = &l.budget.largeHeld
	}
}

// Add holds more bytes, and waits for them if it must. Those who hold most are
// served first, as they are nearest to giving it back. Those who wait may hold
// half of a pool between them and no more, so they cannot block each other.
func (l *Lease) Add(client Client, bytes int64) error {
	if l == nil || bytes <= 0 {
		return nil
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	target, needed := l.growth(bytes)
	if l.closed || needed > target.size {
		return ErrExhausted
	}
	rank := needed - bytes - l.size // minus what it holds in the target
	if !target.tryTake(needed, rank) {
		held := l.size
		if l.pool.blocked+held > l.pool.size/2 {
			return ErrExhausted
		}
		l.pool.blocked += held
		err := l.wait(client, target, needed, rank)
		l.pool.blocked -= held
		if err != nil {
			return err
		}
	}
	l.grow(target, bytes)
	return nil
}

// TryAdd holds more bytes for something that a request can do without. It never
// waits, and leaves half of the pool to those who cannot.
func (l *Lease) TryAdd(bytes int64) bool {
	if l == nil {
		return true
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	target, needed := l.growth(bytes)
	if l.closed || target.used+needed > target.size/2 || !target.tryTake(needed, 0) {
		return false
	}
	l.grow(target, bytes)
	return true
}

// growth returns the pool for a lease that grows by bytes, and what to take from it.
func (l *Lease) growth(bytes int64) (target *pool, needed int64) {
	large := &l.budget.largeHeld
	if l.pool != large && l.size+bytes > Small {
		return large, l.size + bytes
	}
	return l.pool, bytes
}

func (l *Lease) grow(target *pool, bytes int64) {
	if target != l.pool {
		l.pool.release(l.size)
		l.pool = target
	}
	l.size += bytes
	if l.closed { // during a wait
		l.pool.release(l.size)
		l.size = 0
	}
}

// Return gives back some of what Add has granted.
func (l *Lease) Return(bytes int64) {
	if l == nil {
		return
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	bytes = min(bytes, l.size)
	l.size -= bytes
	l.pool.release(bytes)
}

// Close gives back all that is held. Nothing can be added afterwards.
func (l *Lease) Close() {
	if l == nil {
		return
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	l.pool.release(l.size)
	l.size = 0
	l.closed = true
}

// Contended says whether others wait for the memory that the lease holds.
func (l *Lease) Contended() bool {
	if l == nil {
		return false
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	return len(l.pool.waiters) > 0
}

// Turn is a processor and some memory to work with.
type Turn struct {
	budget *Budget
	pool   *pool
	bytes  int64
}

// Work waits for a turn to work on a body of bodySize, with so much memory. The
// cheapest work goes first, and what needs more than its pool has runs alone.
// The caller must not wait for the budget again before it ends the turn.
func (l *Lease) Work(client Client, bodySize, memory int64) (Turn, error) {
	if l == nil {
		return Turn{}, nil
	}
	target := &l.budget.smallWork
	if bodySize > Small {
		target = &l.budget.largeWork
	}
	bytes := min(max(memory, target.size/target.workers), target.size)
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	if !target.tryTake(bytes, memory) {
		if err := l.wait(client, target, bytes, memory); err != nil {
			return Turn{}, err
		}
	}
	return Turn{budget: l.budget, pool: target, bytes: bytes}, nil
}

// End ends the turn. It does nothing to one that is zero or has ended.
func (t *Turn) End() {
	if t.budget == nil {
		return
	}
	t.budget.mu.Lock()
	t.pool.release(t.bytes)
	t.budget.mu.Unlock()
	*t = Turn{}
}

// wait queues for bytes of a pool. The budget's lock is held before and after.
func (l *Lease) wait(client Client, target *pool, bytes, rank int64) error {
	w := target.enqueue(bytes, rank)
	l.budget.mu.Unlock()
	began := time.Now()
	ctx := client.Context()
	err := ErrExhausted
	select {
	case <-w.granted:
	case <-time.After(MaxWait - l.waited):
	case <-ctx.Done():
		err = ctx.Err()
	}
	l.budget.mu.Lock()
	l.waited += time.Since(began)
	if target.cancel(w) {
		return err
	}
	return nil
}
