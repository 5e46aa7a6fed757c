package upstream

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/openfiles"
)

// Pool holds what is known of the back ends, which outlives reloads. It
// implements engine.Upstreams, and is safe for concurrent use.
type Pool struct {
	budget func() openfiles.Budget
	lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)

	open    atomic.Int64 // connections, with those that are being opened
	maxOpen atomic.Int64

	mu    sync.Mutex
	state poolState
}

// poolState is what one plan uses.
type poolState struct {
	backends    []*backend
	loads       map[string]*load // by the upstream's name
	instances   map[instanceKey]*instance
	connections map[connectionsKey]*connections
}

// NewPool returns a pool that knows no back end yet.
func NewPool() *Pool {
	return &Pool{budget: openfiles.Current, lookup: net.DefaultResolver.LookupNetIP}
}

// Update makes a plan's upstreams ready for requests. It keeps the state of the
// instances that stay, and retires the others.
func (p *Pool) Update(plan *pipeline.Plan) {
	p.mu.Lock()
	defer p.mu.Unlock()
	next := poolState{
		loads:       map[string]*load{},
		instances:   map[instanceKey]*instance{},
		connections: map[connectionsKey]*connections{},
	}
	seen := map[*pipeline.Upstream]bool{}
	for _, op := range plan.Operations {
		if op.Upstream != nil && !seen[op.Upstream] {
			seen[op.Upstream] = true
			next.backends = append(next.backends, p.newBackend(&next, plan, op.Upstream))
		}
	}
	budget := p.budget()
	p.maxOpen.Store(budget.Upstreams)
	setLimits(next.backends, budget.Upstreams-next.polledInstances())
	warnOfLoweredLimits(plan.Log, next.backends, budget.Limit)
	for instance, use := range next.uses() {
		instance.update(use)
	}
	p.replaceState(next)
}

// Close retires every instance. Requests that are in flight can finish.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.replaceState(poolState{})
}

func (p *Pool) newBackend(next *poolState, plan *pipeline.Plan, config *pipeline.Upstream) *backend {
	b := &backend{config: config}
	b.load = carryOver(p.state.loads, next.loads, config.Name, func() *load { return &load{} })
	for _, address := range config.Instances {
		m := &member{address: address}
		key := newInstanceKey(config, address)
		m.instance = carryOver(p.state.instances, next.instances, key, func() *instance {
			return newInstance(p, plan, config, address)
		})
		settings := connectionsKey{instance: m.instance, timeout: config.Timeout, idleTimeout: config.IdleTimeout}
		m.connections = carryOver(p.state.connections, next.connections, settings, func() *connections {
			return newConnections(settings)
		})
		b.members = append(b.members, m)
	}
	config.Backend = b
	return b
}

// carryOver returns the next plan's value for a key: the previous plan's, or else a new one.
func carryOver[K comparable, V any](previous, next map[K]*V, key K, create func() *V) *V {
	if next[key] == nil {
		next[key] = previous[key]
	}
	if next[key] == nil {
		next[key] = create()
	}
	return next[key]
}

func (p *Pool) replaceState(next poolState) {
	for key, instance := range p.state.instances {
		if next.instances[key] == nil {
			instance.retire()
		}
	}
	for key, connections := range p.state.connections {
		if next.connections[key] == nil {
			connections.current.Load().close()
		}
	}
	p.state = next
}

// uses says how the plan uses each instance. Where several upstreams share
// one, the first gives the headers of its health check.
func (s *poolState) uses() map[*instance]instanceUse {
	uses := map[*instance]instanceUse{}
	for _, b := range s.backends {
		for _, m := range b.members {
			use, known := uses[m.instance]
			if !known {
				use.healthHeader = constantHeaders(b.config)
			}
			use.balanced = use.balanced || len(b.members) > 1
			uses[m.instance] = use
		}
	}
	return uses
}

func (s *poolState) polledInstances() int64 {
	var count int64
	for key := range s.instances {
		if key.healthPath != "" {
			count++
		}
	}
	return count
}

// renewConnections retires an instance's connections. Later requests get new ones.
func (p *Pool) renewConnections(of *instance) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for key, connections := range p.state.connections {
		if key.instance == of {
			connections.renew()
		}
	}
}

// takeDescriptor counts a connection that is about to be opened. The limits on
// requests in flight fit in the budget, so only idle connections can be in the way.
func (p *Pool) takeDescriptor() {
	if p.open.Add(1) <= p.maxOpen.Load() {
		return
	}
	p.mu.Lock()
	all := slices.Collect(maps.Values(p.state.connections))
	p.mu.Unlock()
	for _, connections := range all {
		connections.current.Load().closeIdle()
	}
}

func (p *Pool) returnDescriptor() { p.open.Add(-1) }
