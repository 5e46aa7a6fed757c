package upstream

import (
	"slices"
	"sync/atomic"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// backend joins one upstream of a plan to the state that outlives the plan.
type backend struct {
	config      *pipeline.Upstream
	members     []*member
	load        *load
	maxInFlight int64
}

// member is one of an upstream's URLs.
type member struct {
	address     *pipeline.Instance
	instance    *instance
	connections *connections
}

// load is shared by the upstreams that have one name.
type load struct {
	inFlight atomic.Int64
	rotation atomic.Int64 // the member that wins the next tie
}

// admit counts a request as in flight, unless the back end is full.
func (b *backend) admit() bool {
	for {
		count := b.load.inFlight.Load()
		if count >= b.maxInFlight {
			return false
		}
		if b.load.inFlight.CompareAndSwap(count, count+1) {
			return true
		}
	}
}

// choose returns the member with fewest in flight of those that are healthy or,
// if none is, of all. It leaves out those that were tried, which must not be all.
func (b *backend) choose(tried []*member) *member {
	count := len(b.members)
	if count == 1 {
		return b.members[0]
	}
	var best candidate
	first := int(b.load.rotation.Load())
	for offset := range count {
		index := (first + offset) % count
		m := b.members[index]
		if slices.Contains(tried, m) {
			continue
		}
		c := candidate{member: m, index: index, down: m.instance.down.Load(), inFlight: m.instance.inFlight.Load()}
		if best.member == nil || c.beats(best) {
			best = c
		}
	}
	b.load.rotation.Store(int64(best.index + 1))
	return best.member
}

type candidate struct {
	member   *member
	index    int
	down     bool
	inFlight int64
}

func (c candidate) beats(other candidate) bool {
	if c.down != other.down {
		return other.down
	}
	return c.inFlight < other.inFlight
}

// hasAlternative says whether a member that was not tried is as healthy as this one.
func (b *backend) hasAlternative(to *member, tried []*member) bool {
	for _, m := range b.members {
		asHealthy := to.instance.down.Load() || !m.instance.down.Load()
		if m != to && asHealthy && !slices.Contains(tried, m) {
			return true
		}
	}
	return false
}
