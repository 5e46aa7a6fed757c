package engine

import (
	"io"
	"log/slog"
	"slices"
	"strconv"
	"sync"

	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/services"
)

// host implements services.Host for one service of one generation.
type host struct {
	generation *Generation
	service    *compile.Service
}

func (h *host) Name() string          { return h.service.Name }
func (h *host) Clock() services.Clock { return h.generation.Plan.Clock }
func (h *host) Logger() *slog.Logger  { return h.generation.Plan.Log }
func (h *host) Simulated() bool       { return h.generation.engine.Config.Simulated }

func (h *host) Keep(key string, open func() io.Closer) io.Closer {
	return h.hold(strconv.Quote(h.service.Name)+strconv.Quote(h.service.Provider.Name)+key, open)
}

func (h *host) Share(key string, open func() io.Closer) io.Closer { return h.hold("shared "+key, open) }

func (h *host) hold(key string, open func() io.Closer) io.Closer {
	value := h.generation.engine.state.hold(key, open)
	h.generation.held = append(h.generation.held, key)
	return value
}

// pool holds state for as long as some generation uses it.
type pool struct {
	mu      sync.Mutex
	entries map[string]*pooled
}

type pooled struct {
	value io.Closer
	users int
}

func (p *pool) hold(key string, open func() io.Closer) io.Closer {
	p.mu.Lock()
	defer p.mu.Unlock()
	entry := p.entries[key]
	if entry == nil {
		entry = &pooled{value: open()}
		if p.entries == nil {
			p.entries = map[string]*pooled{}
		}
		p.entries[key] = entry
	}
	entry.users++
	return entry.value
}

func (p *pool) release(keys []string) {
	var unused []io.Closer
	p.mu.Lock()
	for _, key := range slices.Backward(keys) {
		entry := p.entries[key]
		if entry.users--; entry.users == 0 {
			delete(p.entries, key)
			unused = append(unused, entry.value)
		}
	}
	p.mu.Unlock()
	for _, value := range unused {
		_ = value.Close() // nothing uses it any more, so nothing can be done about a failure
	}
}
