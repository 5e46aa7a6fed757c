package spikearrest

import (
	"slices"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

func TestPriorities(t *testing.T) {
	type result struct {
		at     time.Duration
		reason string // empty if it passes
	}
	const second = time.Second
	for name, c := range map[string]struct {
		config   Config
		requests []Request // all arrive at once
		want     []result
	}{
		"the highest is served first, and clients take turns within a priority": {
			config:   Config{Rate: PerSecond(1), BufferSize: 9},
			requests: []Request{{}, {Priority: -1}, {Client: "a"}, {Client: "a"}, {Client: "b"}, {Priority: 3}},
			want:     []result{{0, ""}, {5 * second, ""}, {2 * second, ""}, {4 * second, ""}, {3 * second, ""}, {second, ""}},
		},
		"a full buffer drops the newest of the lowest": {
			config:   Config{Rate: PerSecond(1), BufferSize: 2},
			requests: []Request{{}, {}, {}, {Priority: -1}, {Priority: 1}},
			want:     []result{{0, ""}, {2 * second, ""}, {0, reasonOutranked}, {0, reasonBufferFull}, {second, ""}},
		},
		"within a priority it drops the newest of the longest client": {
			config:   Config{Rate: PerSecond(1), BufferSize: 2},
			requests: []Request{{}, {Priority: 1}, {Priority: 1}, {Priority: 1, Client: "b"}},
			want:     []result{{0, ""}, {second, ""}, {0, reasonEvicted}, {2 * second, ""}},
		},
		"maxWait counts only those ahead, and ends the wait of one that is overtaken": {
			config:   Config{Rate: PerSecond(1), BufferSize: 9, MaxWait: second},
			requests: []Request{{}, {}, {Priority: 1}, {Priority: 1}},
			want:     []result{{0, ""}, {second + 25*ms, reasonExpired}, {second, ""}, {0, reasonWaitTooLong}},
		},
		"one that fits the window passes a lower one that does not, and drops nobody": {
			config:   Config{Rate: PerSecond(3), SlidingWindow: true, BufferSize: 1},
			requests: []Request{{}, {Weight: 3}, {}, {Priority: 1}},
			want:     []result{{0, ""}, {second, ""}, {0, reasonBufferFull}, {0, ""}},
		},
	} {
		l, clock := newVirtualLimiter(t, c.config)
		got := make([]result, len(c.requests))
		for i, r := range c.requests {
			decide := func(v services.Verdict) { got[i] = result{clock.Now().Sub(epoch), v.Reason} }
			var v services.Verdict
			l.take(&r, decide, &v)
			if v.Waiter == nil {
				decide(v)
			}
		}
		clock.Advance(time.Minute)
		if !slices.Equal(got, c.want) {
			t.Errorf("%s:\n got %v\nwant %v", name, got, c.want)
		}
	}
}
