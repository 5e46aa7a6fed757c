package simulate

import (
	"maps"
	"math"
	"slices"
	"time"
)

// bucketsPerDoubling makes a bucket about half a percent wide, so that a
// histogram has a few thousand at most.
const bucketsPerDoubling = 128

// histogram counts durations by the index of their bucket.
type histogram map[int]histogramBucket

type histogramBucket struct {
	count   int64
	longest time.Duration
}

func (h histogram) add(d time.Duration) {
	index := int(bucketsPerDoubling * math.Log2(float64(max(d, 1))))
	bucket := h[index]
	bucket.count++
	bucket.longest = max(bucket.longest, d)
	h[index] = bucket
}

// percentile returns the duration that so many percent do not exceed, rounded up
// to the longest in its bucket. It is 0 for an empty histogram.
func (h histogram) percentile(percent int64) time.Duration {
	var total, seen int64
	for _, bucket := range h {
		total += bucket.count
	}
	for _, index := range slices.Sorted(maps.Keys(h)) {
		seen += h[index].count
		if 100*seen >= percent*total {
			return h[index].longest
		}
	}
	return 0
}
