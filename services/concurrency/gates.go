package concurrency

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// forgetAfter is how long an upstream must have been unused for a reload to
// forget it. It may have left the spec.
const forgetAfter = 24 * time.Hour

// gates is a service's gate for each upstream. It outlives reloads.
type gates struct {
	clock  services.Clock
	byName atomic.Pointer[map[string]*gate] // replaced, never changed

	mu       sync.Mutex // for a change
	settings settings
}

func newGates(clock services.Clock) *gates {
	g := &gates{clock: clock}
	g.byName.Store(&map[string]*gate{})
	return g
}

func (g *gates) get(name string) *gate {
	if found := (*g.byName.Load())[name]; found != nil {
		return found
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	byName := maps.Clone(*g.byName.Load())
	if byName[name] == nil {
		byName[name] = newGate(g.clock, g.settings)
		g.byName.Store(&byName)
	}
	return byName[name]
}

func (g *gates) configure(s settings) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.settings = s
	byName := maps.Clone(*g.byName.Load())
	for name, gate := range byName {
		gate.configure(s)
		if gate.unusedSince(g.clock.Now().Add(-forgetAfter)) {
			delete(byName, name)
		}
	}
	g.byName.Store(&byName)
}

func (g *gates) states() map[string]State {
	states := map[string]State{}
	for name, gate := range *g.byName.Load() {
		states[name] = gate.state()
	}
	return states
}

// Close refuses the requests that wait.
func (g *gates) Close() error {
	for _, gate := range *g.byName.Load() {
		gate.close()
	}
	return nil
}
