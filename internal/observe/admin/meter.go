package admin

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-gateway/sluice/internal/observe/mask"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

const outcomes = int(pipeline.Abandoned) + 1

// meter counts one service's decisions. It outlives reloads.
type meter struct {
	decisions, dryRuns [outcomes]atomic.Int64
	waiting            atomic.Int64
	waits              prometheus.Histogram
	refused            offenders

	history []point // one for each second, the oldest first; the Admin's lock guards it
	last    point   // the totals at the last sample
}

// point is passed, delayed and refused, and what a dry run would have refused.
type point [4]int64

func (m *meter) Waiting(change int64) { m.waiting.Add(change) }

func (m *meter) Decided(x *pipeline.Exchange, r *pipeline.Result) {
	switch {
	case r.Step.DryRun:
		m.dryRuns[r.Outcome].Add(1)
		m.decisions[pipeline.Passed].Add(1)
	case r.Outcome == pipeline.Delayed:
		m.waits.Observe(r.Waited.Seconds())
		fallthrough
	default:
		m.decisions[r.Outcome].Add(1)
	}
	if r.Outcome == pipeline.Refused {
		key := r.Key
		if key == services.DefaultKey || key == "" || !r.Step.Key.FromRequest() {
			key = pipeline.AddressKey(x.ClientIP())
		}
		m.refused.add(key, x.Client())
	}
}

func (m *meter) totals() point {
	d := &m.decisions
	return point{d[pipeline.Passed].Load() + d[pipeline.Continued].Load(), d[pipeline.Delayed].Load(), d[pipeline.Refused].Load(), m.dryRuns[pipeline.Refused].Load()}
}

// offenders finds the most refused clients in fixed memory. Clients that share
// a slot vote each other down, so a flood of new keys cannot push a heavy one
// out, and a count is never too high.
type offenders struct {
	mu    sync.Mutex
	slots [256]offender
}

type offender struct {
	key   string
	from  netip.Addr
	count int64
}

var slotSeed = maphash.MakeSeed()

func (o *offenders) add(key string, from netip.Addr) {
	const longest = 1024
	key = key[:min(len(key), longest)]
	slot := &o.slots[maphash.String(slotSeed, key)%uint64(len(o.slots))]
	o.mu.Lock()
	switch {
	case slot.key == key:
		slot.count++
	case slot.count > 1:
		slot.count--
	default:
		*slot = offender{key, from, 1}
	}
	o.mu.Unlock()
}

// fade halves the counts, so that the list is of the last few minutes.
func (o *offenders) fade() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := range o.slots {
		if o.slots[i].count /= 2; o.slots[i].count == 0 {
			o.slots[i] = offender{}
		}
	}
}

type clientView struct {
	Key     string `json:"key"` // as in the access log
	Network string `json:"network"`
	Refused int64  `json:"refused"`
}

func (o *offenders) top(masker *mask.Masker) []clientView {
	o.mu.Lock()
	slots := o.slots
	o.mu.Unlock()
	slices.SortStableFunc(slots[:], func(a, b offender) int { return cmp.Compare(b.count, a.count) })
	views := []clientView{}
	for _, slot := range slots[:5] {
		if slot.count > 0 {
			views = append(views, clientView{masker.Key(slot.key), mask.Network(slot.from), slot.count})
		}
	}
	return views
}
