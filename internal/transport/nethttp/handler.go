// Package nethttp serves a pipeline on net/http: it carries out what an exchange
// decides, with a reply of the gateway's own, a controller or an upstream.
package nethttp

import (
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/hangup"
)

// Handler is an engine as an http.Handler.
type Handler struct {
	Engine *engine.Engine
	// Stall is how long a client may pause while it sends a body or reads a
	// response. Zero leaves deadlines to the server that the handler runs in.
	Stall time.Duration
	// HangUps, if not nil, watches the clients that wait.
	HangUps *hangup.Watcher

	active   atomic.Int64
	hijacked atomic.Int64
	yielding sync.Mutex
}

// yieldToOthers lets the readers of large bodies go on one at a time, each after
// the goroutines that are ready to run. A thousand of them would otherwise all
// be ahead of the next request in the scheduler's queue.
func (h *Handler) yieldToOthers() {
	h.yielding.Lock()
	defer h.yielding.Unlock()
	runtime.Gosched()
}

// Active returns the number of requests being served, WebSockets included.
func (h *Handler) Active() int64 { return h.active.Load() }

// Hijacked returns the number of requests that have taken their connection from
// net/http, as a WebSocket does.
func (h *Handler) Hijacked() int64 { return h.hijacked.Load() }

// Close closes HangUps.
func (h *Handler) Close() {
	if h.HangUps != nil {
		h.HangUps.Close()
	}
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h.Serve(w, r, nil) }

// Serve handles one request. next is the target of operations that have no other.
func (h *Handler) Serve(w http.ResponseWriter, r *http.Request, next http.Handler) {
	h.active.Add(1)
	defer h.active.Add(-1)
	c := &Call{handler: h, request: r, ctx: r.Context()}
	c.writer = writer{ResponseWriter: w, call: c, control: http.NewResponseController(w)}
	if r.Body != nil && r.Body != http.NoBody && r.ContentLength != 0 {
		c.body = &body{source: r.Body, call: c}
	}
	generation := c.begin()
	if generation == nil {
		http.Error(w, pipeline.ShuttingDown.Message, pipeline.ShuttingDown.Status)
		return
	}
	x := c.Exchange
	defer generation.Release()
	defer c.finish()
	if c.body != nil && h.Stall > 0 {
		stop := c.body.watchShutdown(r.Context())
		defer stop()
	}

	if x.State == pipeline.Running {
		x.Run()
	}
	for x.State == pipeline.Waiting {
		c.wait(x.Await)
	}
	if x.State == pipeline.Admitted {
		c.transfer = x.Transfer()
		if x.Operation.Records {
			c.writer.appHeader = w.Header().Clone()
		}
	}
	switch {
	case x.State != pipeline.Admitted:
	case x.Operation.Controller != "":
		c.callHandler(h.Engine.Config.Controllers[x.Operation.Controller])
	case x.Operation.Upstream != nil:
		c.forward()
	case next != nil:
		c.callHandler(next)
	default:
		x.Fail(pipeline.NewFault("InternalError", http.StatusInternalServerError, "The operation has no target"))
	}
	c.Answer(&c.writer)
}
