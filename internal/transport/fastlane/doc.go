// Package fastlane is the fast lane: a small HTTP/1.1 server and client for plain
// requests, on fasthttp's header parser.
//
// It takes only a request that it understands completely. At the first that it
// does not, it hands the connection, with that request's bytes untouched, to
// net/http, for good. It holds no policy: it supplies a pipeline.Wire and
// carries out what the exchange decides.
//
// What makes it cheap is what it leaves out. A refusal is one read and one
// write; no read is made that could only return EAGAIN; no timer is touched for
// most requests; and an idle connection holds no buffer.
//
// It needs Linux. Elsewhere New returns nil, and net/http serves everything.
package fastlane

import (
	"context"
	"net"
	"time"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/transport/hangup"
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
	// HandOver gives a connection to net/http, with the bytes that were read
	// from it and not answered. If admitted is not nil, they start with that
	// request, which has been through its steps.
	HandOver func(conn net.Conn, unread []byte, admitted *nethttp.Admitted)
}
