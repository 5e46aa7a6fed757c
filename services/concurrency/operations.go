package concurrency

const (
	maxOperations = 10_000 // further ones count as one
	offsetSamples = 200    // an offset follows about so many latest samples
)

// operations knows how much slower or quicker than the others each operation is,
// so that a change in the mix of requests does not look like a queue.
type operations struct {
	byName map[string]*operation
	seen   []*operation // in this round
	level  float64      // the mean of the last round, which a new operation starts from
}

type operation struct {
	offset  estimate // of its logLatency
	latency summary  // in this round, less the offset
}

// add notes a logLatency, and returns it less its operation's offset.
func (o *operations) add(name string, latency float64) float64 {
	op := o.find(name, latency)
	if op.latency.count == 0 {
		o.seen = append(o.seen, op)
	}
	latency -= op.offset.mean
	op.latency.add(latency)
	return latency
}

func (o *operations) find(name string, latency float64) *operation {
	op := o.byName[name]
	if op == nil && len(o.byName) >= maxOperations {
		name = ""
		op = o.byName[name]
	}
	if op == nil {
		if o.byName == nil {
			o.byName = map[string]*operation{}
		}
		op = &operation{offset: estimate{mean: latency - o.level}}
		o.byName[name] = op
	}
	return op
}

// endRound moves each offset by how its operation differed from the round's
// mean. What all operations have in common, such as a queue, moves none.
func (o *operations) endRound(mean float64) {
	for _, op := range o.seen {
		found := estimate{op.offset.mean + op.latency.mean() - mean, op.latency.count}
		op.offset.merge(found, offsetSamples)
		op.latency = summary{}
		o.level = mean
	}
	o.seen = o.seen[:0]
}
