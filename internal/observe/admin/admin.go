// Package admin is the read-only admin listener: health, metrics and the live page.
package admin

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/observe/mask"
	"github.com/sluice-gateway/sluice/internal/pipeline"
)

//go:embed page
var files embed.FS

// Admin gathers figures, and serves them. Set Engine before Handler or Run.
type Admin struct {
	Engine  *engine.Engine
	Dropped func() int64 // the access log's lost lines; nil if there is no log
	Ready   atomic.Bool

	masker        *mask.Masker
	statuses      [1000]atomic.Int64
	upstreamTimes *prometheus.HistogramVec
	upstreamCodes *prometheus.CounterVec

	mu                sync.Mutex
	meters            map[string]*meter
	reloads, failures int64
	problems          int // of the last reload
}

// New returns an Admin that shows keys as the masker gives them.
func New(masker *mask.Masker) *Admin {
	return &Admin{
		masker: masker, meters: map[string]*meter{},
		upstreamTimes: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "sluice_upstream_duration_seconds", Help: "Time until an upstream began its answer, or failed.", Buckets: upstreamBuckets,
		}, []string{"upstream"}),
		upstreamCodes: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "sluice_upstream_responses_total", Help: "Forwarded requests, by status. It includes the gateway's own 502 and 504.",
		}, []string{"upstream", "code"}),
	}
}

// Meter returns the meter of the service with the name.
func (a *Admin) Meter(service string) pipeline.Meter { return a.meter(service) }

func (a *Admin) meter(service string) *meter {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.meters[service] == nil {
		a.meters[service] = &meter{waits: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "sluice_policy_wait_seconds", Help: "How long the delayed requests waited.", Buckets: waitBuckets,
			ConstLabels: prometheus.Labels{"policy": service},
		})}
	}
	return a.meters[service]
}

// Reloaded notes a reload, with the number of errors that stopped it.
func (a *Admin) Reloaded(problems int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.problems = problems; problems > 0 {
		a.failures++
	} else {
		a.reloads++
	}
}

// historyLength is the number of seconds that the page's charts show.
const historyLength = 300

// Run samples the counters for the charts, every second until ctx ends.
func (a *Admin) Run(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for second := 1; ; second++ {
		select {
		case <-tick.C:
			a.sample(second%60 == 0)
		case <-ctx.Done():
			return
		}
	}
}

func (a *Admin) sample(fade bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, m := range a.meters {
		totals, change := m.totals(), point{}
		for i := range totals {
			change[i] = totals[i] - m.last[i]
		}
		m.last, m.history = totals, append(m.history[max(0, len(m.history)-historyLength+1):], change)
		if fade {
			m.refused.fade()
		}
	}
}

// Handler returns the admin listener's routes.
func (a *Admin) Handler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{a}, a.upstreamTimes, a.upstreamCodes,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	page, _ := fs.Sub(files, "page") // it is embedded

	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /page/state", a.serveState)
	mux.HandleFunc("GET /page/routes", a.serveRoutes)
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if a.Ready.Load() {
			fmt.Fprintln(w, "ok")
		} else {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
		}
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}
