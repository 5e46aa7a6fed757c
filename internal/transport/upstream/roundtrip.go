package upstream

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// RoundTrip sends a request with net/http's client. It changes the request's header.
func (i *Instance) RoundTrip(r *http.Request) (*http.Response, error) {
	// net/http resends any request that has one of these under its canonical
	// name, whatever the method. That would go beyond MayResend.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values, ok := r.Header[name]; ok {
			r.Header[strings.ToLower(name)] = values
			delete(r.Header, name)
		}
	}
	return i.transport.RoundTrip(r)
}

// newTransport ignores HTTP_PROXY and asks for no compression of its own.
func (i *Instance) newTransport(config *pipeline.Upstream) *http.Transport {
	timeout := config.Timeout
	return &http.Transport{
		// The address is the instance's, with an international host name in ASCII.
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := i.dialer.DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return &timedConn{conn, timeout}, nil
		},
		TLSClientConfig:        &tls.Config{RootCAs: config.CAs, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    i.dialer.Timeout,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: idleTimeout},
		DisableCompression:     true,
		MaxIdleConnsPerHost:    maxIdle,
		IdleConnTimeout:        idleTimeout,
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
