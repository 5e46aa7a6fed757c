// Package server is the gateway's listener.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/proxy"
)

// MaxHead is the size of the largest request head. net/http allows 4 KiB more.
const MaxHead = 32 << 10

// Timeouts are what a client is allowed. A zero field means the default.
type Timeouts struct {
	Head  time.Duration // to send a request's head
	Stall time.Duration // to pause while it sends a body or reads a response
	Idle  time.Duration // between requests
}

// DefaultTimeouts are the defaults.
var DefaultTimeouts = Timeouts{Head: 10 * time.Second, Stall: 30 * time.Second, Idle: 75 * time.Second}

// Options configure a Server.
type Options struct {
	Timeouts
	TLS      *tls.Config // nil for plain HTTP
	FastLane bool
}

// Server serves an engine on a listener.
type Server struct {
	engine  *engine.Engine
	handler *proxy.Handler
	http    *http.Server
	options Options
}

// New returns a server that does not serve yet.
func New(e *engine.Engine, options Options) *Server {
	options.Timeouts = Timeouts{
		cmp.Or(options.Head, DefaultTimeouts.Head), cmp.Or(options.Stall, DefaultTimeouts.Stall), cmp.Or(options.Idle, DefaultTimeouts.Idle),
	}
	s := &Server{engine: e, options: options, handler: &proxy.Handler{Engine: e, Stall: options.Stall}}
	s.http = &http.Server{
		Handler: s.handler, TLSConfig: options.TLS, MaxHeaderBytes: MaxHead,
		ReadHeaderTimeout: options.Head, IdleTimeout: options.Idle, HTTP2: &http.HTTP2Config{WriteByteTimeout: options.Stall},
		DisableGeneralOptionsHandler: true,
		// What net/http logs is a client's doing, such as a failed handshake.
		ErrorLog: slog.NewLogLogger(e.Config.Logger.Handler(), slog.LevelDebug),
	}
	return s
}

// Serve accepts connections until Drain is called, and then returns nil.
func (s *Server) Serve(listener net.Listener) error {
	var err error
	if s.options.TLS != nil {
		err = s.http.ServeTLS(listener, "", "")
	} else {
		err = s.http.Serve(listener)
	}
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// Drain stops accepting, and lets what runs and what waits finish until ctx ends.
func (s *Server) Drain(ctx context.Context) {
	_ = s.http.Shutdown(ctx)
	s.engine.Close()
	_ = s.http.Close()
	s.handler.Close()
}
