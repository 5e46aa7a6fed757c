// Package admin is the admin listener: health, metrics, the live page and, with a
// token, the look-up and reset of keys.
package admin

import (
	"context"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/observe/mask"
	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// Admin gathers figures, and serves them. Set Engine before Handler or Run.
type Admin struct {
	Engine  *engine.Engine
	Dropped func() int64 // the access log's lost lines; nil if there is no log
	Ready   atomic.Bool
	Token   string       // as ReadToken returns it; without one the listener is read-only
	Log     *slog.Logger // told of each reset

	masker        *mask.Masker
	statuses      [1000]atomic.Int64 // responses, by status
	upstreamTimes *prometheus.HistogramVec
	upstreamCodes *prometheus.CounterVec

	mu      sync.Mutex
	meters  map[string]*meter
	reloads reloadStats
}

type reloadStats struct {
	successes    int64
	failures     int64
	lastProblems int
}

// New returns an Admin that shows keys as the masker gives them.
func New(masker *mask.Masker) *Admin {
	return &Admin{
		masker:        masker,
		upstreamTimes: newUpstreamTimes(),
		upstreamCodes: newUpstreamCodes(),
		meters:        map[string]*meter{},
	}
}

// Finished implements pipeline.Observer.
func (a *Admin) Finished(x *pipeline.Exchange) {
	if x.Status < len(a.statuses) {
		a.statuses[x.Status].Add(1)
	}
	if x.UpstreamTime > 0 {
		host := x.UpstreamHost
		a.upstreamTimes.WithLabelValues(host).Observe(x.UpstreamTime.Seconds())
		a.upstreamCodes.WithLabelValues(host, strconv.Itoa(x.Status)).Inc()
	}
}

// Meter returns the meter of the service with the name.
func (a *Admin) Meter(service string) pipeline.Meter { return a.meter(service) }

func (a *Admin) meter(service string) *meter {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.meters[service] == nil {
		a.meters[service] = &meter{waits: newWaitTimes(service)}
	}
	return a.meters[service]
}

// Reloaded notes a reload, with the number of errors that stopped it.
func (a *Admin) Reloaded(problems int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.reloads.lastProblems = problems
	if problems > 0 {
		a.reloads.failures++
	} else {
		a.reloads.successes++
	}
}

func (a *Admin) reloadStats() reloadStats {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.reloads
}

// Run samples the counters for the charts, every second until ctx ends.
func (a *Admin) Run(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for second := 1; ; second++ {
		select {
		case <-ticker.C:
			a.tick(second)
		case <-ctx.Done():
			return
		}
	}
}

func (a *Admin) tick(second int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, m := range a.meters {
		m.recordSample()
		if second%halfLifeSeconds == 0 {
			m.refused.decay()
		}
	}
}
