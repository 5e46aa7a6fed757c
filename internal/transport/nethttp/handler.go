// Package nethttp serves a pipeline on net/http: it carries out what an exchange
// decides, with a reply of the gateway's own, a controller or an upstream.
package nethttp

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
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

	transports transports
	readAhead  atomic.Int64 // bytes held for requests that wait
	active     atomic.Int64
}

// Active returns the number of requests being served, WebSockets included.
func (h *Handler) Active() int64 { return h.active.Load() }

// Close closes the idle connections to upstreams, and HangUps.
func (h *Handler) Close() {
	if h.transports.closeIdle(); h.HangUps != nil {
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
		defer c.body.watchShutdown(r.Context())()
	}

	if x.State == pipeline.Running {
		x.Run()
	}
	for x.State == pipeline.Waiting {
		c.wait(x.Await)
	}
	if x.State == pipeline.Admitted && x.Operation.Records {
		c.writer.outer = w.Header().Clone()
	}
	switch {
	case x.State != pipeline.Admitted:
	case x.Operation.Controller != "":
		c.control(h.Engine.Config.Controllers[x.Operation.Controller])
	case x.Operation.Upstream != nil:
		c.forward()
	case next != nil:
		c.control(next)
	default:
		x.Fail(pipeline.NewFault("InternalError", http.StatusInternalServerError, "The operation has no target"))
	}
	c.Answer(&c.writer)
}

// Call is one request on net/http. It is the exchange's pipeline.Wire.
type Call struct {
	Exchange *pipeline.Exchange
	handler  *Handler
	request  *http.Request
	ctx      context.Context
	writer   writer
	body     *body // nil if the request has none
}

func (c *Call) begin() *engine.Generation {
	r := c.request
	if slot := c.connection().Admitted; slot != nil {
		if admitted := slot.Swap(nil); admitted != nil {
			c.Exchange = admitted.Exchange
			c.Exchange.Wire = c
			return admitted.Generation
		}
	}
	generation := c.handler.Engine.Acquire()
	if generation == nil {
		return nil
	}
	arrival := pipeline.Arrival{Method: r.Method, Path: rawPath(r.URL), Query: r.URL.RawQuery, TLS: r.TLS != nil, HasBody: c.body != nil}
	if peer, ok := pipeline.ParseAddress(r.RemoteAddr); ok {
		arrival.Peer, arrival.PeerText = peer, peer.String()
	}
	c.Exchange = new(pipeline.Exchange)
	c.Exchange.Begin(generation.Plan, c, &arrival)
	return generation
}

// rawPath returns the path as it was sent. EscapedPath would give up on a path
// with a byte such as | in it, and so turn its %2F into a slash.
func rawPath(u *url.URL) string {
	if decoded, err := url.PathUnescape(u.RawPath); err == nil && decoded == u.Path && u.RawPath != "" {
		return u.RawPath
	}
	if u.Path == "" && u.Host != "" {
		return "/"
	}
	return u.EscapedPath()
}

func (c *Call) finish() {
	c.writer.endRecording(false)
	c.body.release()
	c.writer.arm() // for what net/http flushes after the handler
	c.Exchange.Status, c.Exchange.Bytes = c.writer.status, c.writer.bytes
	c.Exchange.Finish()
}

// Header implements pipeline.Wire.
func (c *Call) Header(name string, i int) (string, bool) {
	if strings.EqualFold(name, "Host") {
		return c.request.Host, i == 0
	}
	if values := c.request.Header.Values(name); i < len(values) {
		return values[i], true
	}
	return "", false
}

// Context implements pipeline.Wire.
func (c *Call) Context() context.Context { return c.ctx }

// Body implements pipeline.Wire.
func (c *Call) Body(limit int64) ([]byte, error) {
	if c.body == nil {
		return nil, nil
	}
	if c.request.ContentLength > limit {
		return nil, pipeline.ErrTooLarge
	}
	return c.body.all(limit)
}

// wait runs a function that waits in a queue, with the server's own timeouts
// held off and an eye on the client.
func (c *Call) wait(await func()) {
	control := c.writer.control
	if server, ok := c.Context().Value(http.ServerContextKey).(*http.Server); ok {
		// A writer that has no deadlines refuses these, and then needs none.
		if server.WriteTimeout > 0 {
			_ = control.SetWriteDeadline(time.Time{})
			defer func() { _ = control.SetWriteDeadline(time.Now().Add(server.WriteTimeout)) }()
		}
		if server.ReadTimeout > 0 {
			_ = control.SetReadDeadline(time.Time{})
			defer func() {
				if c.body.unread() {
					_ = control.SetReadDeadline(time.Now().Add(server.ReadTimeout))
				}
			}()
		}
	}
	if c.request.ProtoMajor == 1 {
		defer c.watchSocket()()
		defer c.body.startReadAhead()()
	}
	await()
}

// Answer writes the exchange's reply, if it has one and nothing is written yet.
// w is the call's writer, or one that an application has put around it.
func (c *Call) Answer(w http.ResponseWriter) {
	x := c.Exchange
	if c.writer.status != 0 {
		return
	}
	header := w.Header()
	switch x.State {
	case pipeline.Gone:
		header.Set("Connection", "close")
		w.WriteHeader(pipeline.StatusGone)
	case pipeline.Answered:
		for _, name := range []string{"Content-Length", "Content-Encoding", "Etag", "Last-Modified"} {
			header.Del(name) // a controller may have set them for the answer that it meant to give
		}
		for _, field := range x.Reply.Stored {
			header.Add(field.Name, field.Value)
		}
		if x.Reply.ContentType != "" {
			header.Set("Content-Type", x.Reply.ContentType)
		}
		if pipeline.HasBody(x.Reply.Status) {
			header.Set("Content-Length", strconv.Itoa(len(x.Reply.Body)))
		}
		c.writer.verbatim = true
		w.WriteHeader(x.Reply.Status)
		_, _ = w.Write(x.Reply.Body) // a client that has gone needs no answer
	default:
	}
}
