package upstream

import (
	"context"
	"errors"
	"slices"
)

// ErrHTTP2Only says that an instance does not speak HTTP/1.1.
var ErrHTTP2Only = errors.New("the upstream speaks only HTTP/2")

// What a TLS handshake offers.
var (
	bothProtocols = []string{"h2", "http/1.1"}
	onlyHTTP1     = []string{"http/1.1"}
)

// What is known of an instance that chooses HTTP/2 when it is offered. A reload
// forgets it.
const (
	protocolUnknown int32 = iota
	protocolEither
	protocolHTTP2Only
)

// connectHTTP1 first offers both protocols, since a server with only HTTP/2 need
// not refuse an offer of HTTP/1.1. One that chooses HTTP/2 is asked again.
func (i *instance) connectHTTP1(ctx context.Context, options dialOptions) (dialed, error) {
	options.direct = true
	options.protocols = bothProtocols
	if i.protocol.Load() != protocolEither {
		conn, err := i.connect(ctx, options)
		if err != nil || conn.protocol() != "h2" {
			return conn, err
		}
		conn.tcp.discard()
	}
	options.protocols = onlyHTTP1
	if conn, err := i.dial(ctx, options); err == nil {
		if conn.protocol() == "http/1.1" {
			i.protocol.Store(protocolEither)
			return conn, nil
		}
		conn.tcp.discard()
	}
	if i.protocol.CompareAndSwap(protocolEither, protocolUnknown) { // it may be down, or have changed
		return i.connectHTTP1(ctx, options)
	}
	if err := ctx.Err(); err != nil {
		return dialed{}, err
	}
	i.protocol.Store(protocolHTTP2Only)
	return dialed{}, ErrHTTP2Only
}

func (d dialed) protocol() string {
	if d.socket.TLS == nil {
		return ""
	}
	return d.socket.TLS.ConnectionState().NegotiatedProtocol
}

// SpeaksHTTP1 implements pipeline.Backend.
func (b *backend) SpeaksHTTP1() bool {
	return !slices.ContainsFunc(b.members, func(m *member) bool { return m.instance.protocol.Load() == protocolHTTP2Only })
}
