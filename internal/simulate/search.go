package simulate

import (
	"sort"

	"github.com/sluice-gateway/sluice/services/spikearrest"
)

// tightestSmoothing finds the lowest rate whose burst is at most a second's
// worth, and then the lowest burst for it. Without such a bound, a large enough
// burst would make any rate do. The rate is zero if none is within the budget.
func tightestSmoothing(t *trace, budget int64) spikearrest.Config {
	rateIndex := searchLeast(spikearrest.MaxAllow, func(n int64) bool {
		return t.countRefusals(smoothingAt(nthRate(n)), budget) <= budget
	})
	config := smoothingAt(nthRate(rateIndex))
	if rateIndex == 0 {
		return config
	}
	config.Burst = searchLeast(config.Burst, func(burst int64) bool {
		candidate := spikearrest.Config{Rate: config.Rate, Burst: burst}
		return t.countRefusals(candidate, budget) <= budget
	})
	return config
}

// smoothingAt gives a rate a second's worth of burst, rounded up.
func smoothingAt(rate spikearrest.Rate) spikearrest.Config {
	seconds := int64(rate.Per.Seconds())
	burst := (rate.Allow + seconds - 1) / seconds
	return spikearrest.Config{Rate: rate, Burst: burst}
}

// nthRate counts through the rates: from 1 to 599 a minute, and then from 10 a second.
func nthRate(n int64) spikearrest.Rate {
	const tenASecond = 600
	if n < tenASecond {
		return spikearrest.PerMinute(n)
	}
	return spikearrest.PerSecond(10 + n - tenASecond)
}

// tightestWindow finds the least that a minute's sliding window must allow.
// The rate is zero if none is within the budget.
func tightestWindow(t *trace, budget int64) spikearrest.Config {
	allow := searchLeast(spikearrest.MaxAllow, func(n int64) bool {
		return t.countRefusals(windowOf(n), budget) <= budget
	})
	return windowOf(allow)
}

func windowOf(perMinute int64) spikearrest.Config {
	return spikearrest.Config{Rate: spikearrest.PerMinute(perMinute), SlidingWindow: true}
}

// searchLeast returns the least n from 1 to limit that fits, or 0. It is an
// exponential search, since the answer is most often far below the limit.
func searchLeast(limit int64, fits func(n int64) bool) int64 {
	low := int64(1)
	high := int64(1)
	for !fits(high) {
		if high == limit {
			return 0
		}
		low = high + 1
		high = min(4*high, limit)
	}
	offset := sort.Search(int(high-low), func(i int) bool { return fits(low + int64(i)) })
	return low + int64(offset)
}
