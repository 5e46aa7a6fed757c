package spikearrest

import "time"

// settings are what a limiter knows besides its buckets. A reload replaces them.
type settings struct {
	limitSet
	burst          int64
	bufferSize     int
	maxWait        time.Duration // 0 for no limit
	maxKeys        int64
	weightsVary    bool  // some weights come from requests
	maxFixedWeight int64 // of those that do not
	// For requests that wait through a reload: each site's rate, and the rate of
	// all sites if they agree.
	rates      map[string]siteRate
	commonRate siteRate
}

// siteRate is the rate that the spec gives in one place, or zero if it gives none.
type siteRate struct {
	Rate
	fallback bool // it holds only for a request that brings none
}

// updateRate gives a request that waits through a reload its site's new rate or,
// if that site is gone, the rate that all the sites now have.
func (s *settings) updateRate(req *request) {
	rate, ok := s.rates[req.site]
	if !ok {
		rate = s.commonRate
	}
	if rate.Allow == 0 || rate.Rate == req.rate {
		return
	}
	if rate.fallback && req.rateFromRequest {
		return
	}
	req.rate = rate.Rate
	req.fault = nil
	req.rateFromRequest = false
}

// including returns the settings, widened to a demand from before a reload.
func (s *settings) including(d demand) settings {
	widened := *s
	widened.include(d.rate, d.sliding)
	return widened
}

func (s *settings) exceedsMaxWait(wait int64) bool { return s.maxWait > 0 && wait > int64(s.maxWait) }

// waitTimeout is when a waiting request is given up. Other clients' turns, higher
// priorities or a reload can move its slot later than was predicted.
func (s *settings) waitTimeout() time.Duration { return s.maxWait + time.Duration(maxCatchUp) }
