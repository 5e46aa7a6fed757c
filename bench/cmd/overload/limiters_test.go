//go:build linux

package main

import (
	"context"
	"testing"
	"time"

	"github.com/failsafe-go/failsafe-go/adaptivelimiter"
	"github.com/failsafe-go/failsafe-go/priority"

	"github.com/sluice-gateway/sluice/services/concurrency"
)

// limiter waits for a place. It returns the function that frees it, or nil for a refusal.
type limiter func(context.Context, concurrency.Request) func(concurrency.Result)

var limiters = []struct {
	name  string
	build func(*testing.T, scenario) limiter
}{
	{name: "no limit", build: noLimit},
	{name: "Sluice", build: sluiceDefaults},
	{name: "failsafe-go", build: failsafeDefaults},
	{name: "failsafe-go with a queue", build: failsafeQueueing},
}

func noLimit(*testing.T, scenario) limiter {
	return func(context.Context, concurrency.Request) func(concurrency.Result) {
		return func(concurrency.Result) {}
	}
}

func sluiceDefaults(t *testing.T, _ scenario) limiter {
	l, err := concurrency.New(concurrency.Config{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return func(ctx context.Context, r concurrency.Request) func(concurrency.Result) {
		permit, err := l.Wait(ctx, r)
		if err != nil {
			return nil
		}
		return permit.Release
	}
}

// failsafeDefaults never waits, like the library's own executor at its defaults.
func failsafeDefaults(*testing.T, scenario) limiter {
	l := adaptivelimiter.NewWithDefaults[any]()
	return func(ctx context.Context, _ concurrency.Request) func(concurrency.Result) {
		return failsafeRelease(l.AcquirePermitWithMaxWait(ctx, 0))
	}
}

// failsafeQueueing has Sluice's upper bound, the queue that failsafe-go gives a
// prioritized limiter, and its prioritizer where the scenario calls for one.
func failsafeQueueing(t *testing.T, s scenario) limiter {
	builder := adaptivelimiter.NewBuilder[any]().WithLimits(1, 10_000, 20).WithQueueing(2, 3)
	var acquire func(context.Context) (adaptivelimiter.Permit, error)
	if s.priority || s.fair {
		prioritizers := adaptivelimiter.NewPrioritizerBuilder()
		if s.fair {
			prioritizers = prioritizers.WithUsageTracker(priority.NewUsageTracker(time.Minute, 100))
		}
		prioritizer := prioritizers.Build()
		t.Cleanup(prioritizer.ScheduleCalibrations(context.Background(), 100*time.Millisecond))
		acquire = builder.BuildPrioritized(prioritizer).AcquirePermit
	} else {
		acquire = builder.Build().AcquirePermit
	}
	return func(ctx context.Context, r concurrency.Request) func(concurrency.Result) {
		ctx = priority.ContextWithPriority(ctx, priority.Medium+priority.Priority(r.Priority))
		ctx = priority.ContextWithUser(ctx, r.Client)
		return failsafeRelease(acquire(ctx))
	}
}

// failsafeRelease drops a failure, so that a quick refusal does not pass for a quick answer.
func failsafeRelease(permit adaptivelimiter.Permit, err error) func(concurrency.Result) {
	if err != nil {
		return nil
	}
	return func(result concurrency.Result) {
		if result == concurrency.Answered {
			permit.Record()
		} else {
			permit.Drop()
		}
	}
}
