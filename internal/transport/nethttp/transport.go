package nethttp

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// Limits on connections to upstreams, the same on both lanes.
const (
	ConnectTimeout  = 10 * time.Second
	UpstreamIdle    = 30 * time.Second // an unused connection is closed after this
	MaxIdle         = 1024             // for each upstream
	MaxResponseHead = 64 << 10
)

type transportKey struct {
	timeout time.Duration
	cas     string
}

// transports holds the connection pools, which outlive reloads.
type transports struct {
	mu  sync.RWMutex
	all map[transportKey]*http.Transport
}

func (t *transports) get(upstream *pipeline.Upstream) *http.Transport {
	key := transportKey{upstream.Timeout, upstream.CAText}
	t.mu.RLock()
	transport := t.all[key]
	t.mu.RUnlock()
	if transport != nil {
		return transport
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.all == nil {
		t.all = map[transportKey]*http.Transport{}
	}
	if t.all[key] == nil {
		t.all[key] = newTransport(upstream)
	}
	return t.all[key]
}

func (t *transports) closeIdle() {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, transport := range t.all {
		transport.CloseIdleConnections()
	}
}

// newTransport ignores HTTP_PROXY and asks for no compression of its own.
func newTransport(upstream *pipeline.Upstream) *http.Transport {
	timeout := upstream.Timeout
	dialer := &net.Dialer{Timeout: min(timeout, ConnectTimeout)}
	return &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return &timedConn{conn, timeout}, nil
		},
		TLSClientConfig:        &tls.Config{RootCAs: upstream.CAs, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    dialer.Timeout,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: UpstreamIdle},
		DisableCompression:     true,
		MaxIdleConnsPerHost:    MaxIdle,
		IdleConnTimeout:        UpstreamIdle,
		ResponseHeaderTimeout:  timeout,
		ExpectContinueTimeout:  time.Second,
		MaxResponseHeaderBytes: MaxResponseHead,
	}
}

// timedConn gives up on an upstream that stops reading a request.
type timedConn struct {
	net.Conn
	timeout time.Duration
}

func (c *timedConn) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
