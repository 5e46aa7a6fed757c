package budget

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const (
	testSize  = 16 << 20
	largeHeld = 7 << 20
)

type client struct{ ctx context.Context }

func (c client) Context() context.Context { return c.ctx }

func mustAdd(t *testing.T, b *Budget, bytes int64) *Lease {
	t.Helper()
	lease := b.NewLease()
	if err := lease.Add(t, bytes); err != nil {
		t.Fatal(err)
	}
	return lease
}

func TestAWaitEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(testSize)
		full := mustAdd(t, b, largeHeld)
		began := time.Now()
		mustAdd(t, b, Small).Close()
		if err := b.NewLease().Add(t, 1<<20); !errors.Is(err, ErrExhausted) || time.Since(began) != MaxWait {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		if err := b.NewLease().Add(client{ctx}, 1<<20); !errors.Is(err, context.Canceled) {
			t.Errorf("a client that hung up got %v", err)
		}
		time.AfterFunc(time.Second, full.Close)
		mustAdd(t, b, 1<<20).Close()
		if b.Used() != 0 {
			t.Errorf("%d bytes were not given back", b.Used())
		}
	})
}

func TestHoldersDoNotBlockEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(testSize)
		began := time.Now()
		var completed atomic.Int64
		var requests sync.WaitGroup
		for range 200 {
			requests.Go(func() {
				lease := b.NewLease()
				defer lease.Close()
				for lease.Size() < 1<<20 {
					if lease.Add(t, max(lease.Size(), 4096)) != nil {
						return
					}
					time.Sleep(time.Millisecond)
				}
				completed.Add(1)
			})
		}
		requests.Wait()
		if completed.Load() < 7 || time.Since(began) >= MaxWait || b.Used() != 0 {
			t.Errorf("%d completed in %v, and %d bytes are left", completed.Load(), time.Since(began), b.Used())
		}
	})
}

func TestSmallWorkPassesLarge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(testSize)
		large, err := b.NewLease().Work(t, 1<<20, 2*testSize)
		if err != nil {
			t.Fatal("work that is larger than its pool must run alone:", err)
		}
		small, err := b.NewLease().Work(t, Small, Small)
		if err != nil {
			t.Error("small work:", err)
		}
		if _, err := b.NewLease().Work(t, 1<<20, 1); !errors.Is(err, ErrExhausted) {
			t.Error("more large work:", err)
		}
		large.End()
		small.End()
		small.End()
		if b.Used() != 0 {
			t.Errorf("%d bytes were not given back", b.Used())
		}
	})
}

func TestOptionalUsesLeaveHalf(t *testing.T) {
	lease := New(testSize).NewLease()
	if !lease.TryAdd(largeHeld/2) || lease.TryAdd(1) {
		t.Errorf("it holds %d of %d", lease.Size(), largeHeld)
	}
	lease.Close()
	if lease.TryAdd(1) {
		t.Error("a closed lease grew")
	}
}
