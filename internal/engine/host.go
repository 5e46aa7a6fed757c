package engine

import (
	"io"
	"log/slog"
	"strconv"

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
	owner := strconv.Quote(h.service.Name) + strconv.Quote(h.service.Provider.Name)
	return h.acquire(owner+key, open)
}

func (h *host) Share(key string, open func() io.Closer) io.Closer {
	return h.acquire("shared "+key, open)
}

// acquire takes state from the pool until the generation is retired.
func (h *host) acquire(key string, open func() io.Closer) io.Closer {
	value := h.generation.engine.state.acquire(key, open)
	h.generation.poolKeys = append(h.generation.poolKeys, key)
	return value
}
