package simulate

import (
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

const maxBins = 400

// timeSeries counts traffic over time. Its bins double in width as the log goes on.
type timeSeries struct {
	start    time.Time
	binWidth time.Duration
	bins     []bin
}

type bin struct{ offered, passed int64 }

func (s *timeSeries) add(arrived time.Time, waited time.Duration, outcome pipeline.Outcome) {
	if s.binWidth == 0 {
		s.start = arrived.Truncate(time.Second)
		s.binWidth = time.Second
	}
	s.binAt(arrived).offered++
	if outcome == pipeline.Passed || outcome == pipeline.Delayed {
		s.binAt(arrived.Add(waited)).passed++
	}
}

// binAt returns the bin of a time, and extends the series to reach it.
func (s *timeSeries) binAt(t time.Time) *bin {
	elapsed := max(t.Sub(s.start), 0)
	for elapsed/s.binWidth >= maxBins {
		s.doubleBinWidth()
	}
	index := int(elapsed / s.binWidth)
	for index >= len(s.bins) {
		s.bins = append(s.bins, bin{})
	}
	return &s.bins[index]
}

func (s *timeSeries) doubleBinWidth() {
	merged := make([]bin, (len(s.bins)+1)/2)
	for i, b := range s.bins {
		merged[i/2].offered += b.offered
		merged[i/2].passed += b.passed
	}
	s.bins = merged
	s.binWidth *= 2
}

// peak returns the highest count in any bin, and at least 1.
func (s *timeSeries) peak() int64 {
	peak := int64(1)
	for _, b := range s.bins {
		peak = max(peak, b.offered, b.passed)
	}
	return peak
}

// timeAt returns the time at a fraction of the way through the series.
func (s *timeSeries) timeAt(fraction float64) time.Time {
	elapsed := fraction * float64(len(s.bins)) * float64(s.binWidth)
	return s.start.Add(time.Duration(elapsed))
}
