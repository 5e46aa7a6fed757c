package quota

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services/internal/redis"
)

const (
	settleEvery = 100 * time.Millisecond
	// closeWait gives a store that has just returned the time to reconnect.
	closeWait = 500 * time.Millisecond
)

// debt is the weight that one key passed on this node while Redis could not count it.
type debt struct {
	unsent int64 // Redis has not counted this
	// Redis may have counted this, since a script went unanswered. It is added only
	// as far as Redis's count falls short of localCount, so nothing is counted twice.
	unanswered int64
	localCount int64
	until      int64 // when the window ends
}

func (d debt) weight() int64 { return d.unsent + d.unanswered }

// argument is the debt as quota.lua reads it.
func (d debt) argument() string {
	if d.weight() == 0 {
		return ""
	}
	return fmt.Sprint(min(d.unsent, d.localCount), d.weight(), d.localCount)
}

// add changes the debt by a weight, which is negative for a refund.
func (d *debt) add(weight int64, unanswered bool) {
	if unanswered {
		d.unanswered = max(0, d.unanswered+weight)
	} else {
		d.unsent = max(0, d.unsent+weight)
	}
}

// account is locked while its debt is on the way, so that no request of the key overtakes it.
type account struct {
	sync.Mutex
	debt
	removed bool
}

// ledger holds the debts, by Redis key.
type ledger struct {
	mu       sync.Mutex
	accounts map[string]*account
	size     atomic.Int64 // len(accounts), to be read without the lock
	settling atomic.Bool  // settleInBackground is running
	closed   atomic.Bool
}

// edit changes a key's debt, and forgets one that is paid or whose window has ended.
func (l *ledger) edit(key string, now int64, change func(*debt)) {
	a := l.lock(key)
	defer a.Unlock()
	if a.until <= now {
		a.debt = debt{}
	}
	change(&a.debt)
	if a.weight() > 0 {
		return
	}
	a.removed = true
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.accounts, key)
	if l.size.Add(-1) == 0 {
		l.accounts = nil // a map never shrinks
	}
}

// lock returns the key's account, locked, which it makes if need be.
func (l *ledger) lock(key string) *account {
	for {
		l.mu.Lock()
		if l.accounts == nil {
			l.accounts = map[string]*account{}
		}
		a := l.accounts[key]
		if a == nil {
			a = &account{}
			l.accounts[key] = a
			l.size.Add(1)
		}
		l.mu.Unlock()
		a.Lock()
		if !a.removed {
			return a
		}
		a.Unlock()
	}
}

func (l *ledger) keys() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.accounts))
}

// owe records a pass that this node decided alone, and returns what takes it back.
// pass gives the node's count with it, and the end of its window.
func (r *redisLimiter) owe(key string, now, weight int64, pass counter, unanswered bool) (undo func()) {
	r.debts.edit(key, now, func(d *debt) {
		d.add(weight, unanswered)
		d.localCount = max(d.localCount, pass.used)
		d.until = pass.end
	})
	if r.debts.settling.CompareAndSwap(false, true) {
		go r.settleInBackground()
	}
	return func() {
		refundedAt := r.local.now()
		if refundedAt >= pass.end {
			return
		}
		r.debts.edit(key, refundedAt, func(d *debt) {
			d.add(-weight, unanswered || d.unsent < weight)
			d.localCount = max(0, d.localCount-weight)
		})
	}
}

// settle adds a key's debt to its count in Redis.
func (r *redisLimiter) settle(client *redis.Client, key string) (err error) {
	now := r.local.now()
	r.debts.edit(key, now, func(d *debt) {
		if d.weight() == 0 {
			return
		}
		neverFits := request{allow: 0, weight: 1} // so that only the debt is counted
		p := r.local.period.Load()
		_, err = client.Run(quotaScript, p.scriptKeys(key), p.arguments(now, neverFits, 0, *d)...)
		if err == nil {
			*d = debt{}
		} else if redis.MayHaveRun(err) {
			d.unanswered += d.unsent
			d.unsent = 0
		}
	})
	return err
}

// settleAll sends many debts at a time, since the client pipelines them.
func (r *redisLimiter) settleAll() {
	client := r.client.Load()
	for batch := range slices.Chunk(r.debts.keys(), 256) {
		var sent sync.WaitGroup
		for _, key := range batch {
			sent.Go(func() { _ = r.settle(client, key) }) // a debt that fails stays
		}
		sent.Wait()
	}
}

// settleInBackground runs for as long as there are debts. Like the store's
// reconnecting, it goes by real time.
func (r *redisLimiter) settleInBackground() {
	for !r.debts.closed.Load() {
		time.Sleep(settleEvery)
		mostHaveEnded := r.debts.size.Load() > 2*r.local.keys.Live()
		if mostHaveEnded || !r.client.Load().Down() {
			r.settleAll()
		}
		r.debts.settling.Store(false)
		if r.debts.size.Load() == 0 || !r.debts.settling.CompareAndSwap(false, true) {
			return
		}
	}
}

// closeDebts makes a last attempt, and logs what Redis will never count.
func (r *redisLimiter) closeDebts() {
	r.debts.closed.Store(true)
	client := r.client.Load()
	deadline := time.Now().Add(closeWait)
	for r.debts.size.Load() > 0 && time.Now().Before(deadline) {
		if !client.Down() {
			r.settleAll()
		}
		time.Sleep(settleEvery / 10)
	}
	var keys, weight int64
	for _, key := range r.debts.keys() {
		r.debts.edit(key, r.local.now(), func(d *debt) {
			keys += min(1, d.weight())
			weight += d.weight()
			*d = debt{}
		})
	}
	if keys > 0 {
		client.Log.Error("quota that passed during an outage is lost, since Redis has not returned", "keys", keys, "weight", weight)
	}
}
