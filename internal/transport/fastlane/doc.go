// Package fastlane serves clients' connections without net/http. It completes the
// TLS handshake, gives HTTP/2 to package http2, and is itself a small HTTP/1.1
// server, which has each request served by a relay.Relay.
//
// It takes only a request that it understands completely. With any other, it hands
// the connection to net/http, that request's bytes untouched, and gets it back
// between requests.
//
// What makes it cheap is what it leaves out. A refusal is one read and one
// write; no read is made that could only return EAGAIN; no timer is touched for
// most requests; and an idle connection holds no buffer.
//
// It needs Linux. Elsewhere New returns nil, and net/http serves everything.
package fastlane

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/transport/hangup"
	"github.com/sluice-gateway/sluice/internal/transport/http2"
	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
)

// Config is what a lane needs from its server.
type Config struct {
	Engine            *engine.Engine
	Head, Stall, Idle time.Duration // see server.Timeouts
	MaxHead           int           // a larger head is left to net/http
	HangUps           *hangup.Watcher
	// Context ends when the server gives up on the requests that still run.
	Context context.Context
	// TLS is nil for plain HTTP. It offers the protocol of HTTP2.
	TLS   *tls.Config
	HTTP2 *http2.Server
	// HandOver must not block.
	HandOver func(Handover)
}

// Handover gives a connection to net/http.
type Handover struct {
	Conn net.Conn
	// Unread is what was read from it and not answered.
	Unread []byte
	// Admitted, if not nil, is the request that Unread starts with, which has been
	// through its steps.
	Admitted *nethttp.Admitted
	// TakeBack, if not nil, returns the connection to the lane. It may be called
	// between two requests, once net/http has served so many Requests.
	TakeBack func()
	Requests int
}
