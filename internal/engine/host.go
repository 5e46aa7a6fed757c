package engine

import (
	"io"
	"log/slog"
	"strconv"

	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/state"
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

// Store implements state.Host.
func (h *host) Store() *state.Store { return h.generation.engine.store }

func (h *host) Keep(key string, open func() io.Closer) io.Closer {
	owner := ownerName(h.service)
	return h.generation.hold(holding{owner: owner, key: owner + key}, open)
}

func (h *host) Share(key string, open func() io.Closer) io.Closer {
	return h.generation.hold(holding{owner: ownerName(h.service), key: "shared " + key}, open)
}

// ownerName is the same in each generation for a service that keeps its name and provider.
func ownerName(s *compile.Service) string {
	return strconv.Quote(s.Name) + strconv.Quote(s.Provider.Name)
}
