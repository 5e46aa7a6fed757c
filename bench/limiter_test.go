package bench

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	"github.com/sluice-gateway/sluice/services/spikearrest"
)

const million = 1_000_000

func keys(n int) []string {
	all := make([]string, n)
	for i := range all {
		all[i] = fmt.Sprint("client-", i)
	}
	return all
}

func newLimiter(b *testing.B, config spikearrest.Config) *spikearrest.Limiter {
	l, err := spikearrest.New(config)
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { l.Close() })
	return l
}

func BenchmarkDecision(b *testing.B) {
	for _, count := range []int{1, million} {
		all := keys(count)
		run := func(b *testing.B, allow func(key string) bool) {
			for _, key := range all {
				allow(key)
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				allow(all[i%count])
			}
		}
		for _, c := range []struct {
			name  string
			rate  spikearrest.Rate
			burst int64
		}{
			{"refused", spikearrest.PerMinute(1), 1},
			{"passed", spikearrest.PerMinute(1), spikearrest.MaxAllow},
		} {
			b.Run(fmt.Sprintf("%s/keys=%d/sluice", c.name, count), func(b *testing.B) {
				l := newLimiter(b, spikearrest.Config{Rate: c.rate, Burst: c.burst})
				run(b, func(key string) bool { return l.Allow(spikearrest.Request{Key: key}).Allowed })
			})
			b.Run(fmt.Sprintf("%s/keys=%d/x-time-rate", c.name, count), func(b *testing.B) {
				var mu sync.Mutex
				limiters := map[string]*rate.Limiter{}
				run(b, func(key string) bool {
					mu.Lock()
					l := limiters[key]
					if l == nil {
						l = rate.NewLimiter(rate.Every(time.Minute), int(c.burst))
						limiters[key] = l
					}
					mu.Unlock()
					return l.Allow()
				})
			})
		}
	}
}

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkMillionKeys reports the heap for each live key, what is left once
// the keys have gone quiet, and how long decisions take while they are reclaimed.
func BenchmarkMillionKeys(b *testing.B) {
	all := keys(million)
	took := make([]time.Duration, 0, 10*million)
	for b.Loop() {
		clock := vclock.New(time.Now())
		l := newLimiter(b, spikearrest.Config{Rate: spikearrest.PerMinute(1), Clock: clock})
		before := liveHeap()
		for _, key := range all {
			l.Allow(spikearrest.Request{Key: key})
		}
		b.ReportMetric((liveHeap()-before)/million, "B/key")

		swept := make(chan struct{})
		go func() {
			clock.Advance(61 * time.Second)
			close(swept)
		}()
		took = took[:0]
		for sweeping := true; sweeping; {
			start := time.Now()
			l.Allow(spikearrest.Request{Key: all[len(took)%1024]})
			took = append(took, time.Since(start))
			select {
			case <-swept:
				sweeping = false
			default:
			}
		}
		clock.Advance(2 * time.Minute)
		slices.Sort(took)
		b.ReportMetric(float64(took[len(took)*999/1000].Microseconds()), "µs-p99.9-in-sweep")
		b.ReportMetric(float64(took[len(took)-1].Microseconds()), "µs-longest-in-sweep")
		b.ReportMetric((liveHeap()-before)/1024, "KiB-left")
	}
}
