package upstream

import (
	"context"
	"errors"
	"net"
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
	if i.protocol.Load() == protocolEither {
		options.protocols = onlyHTTP1
		conn, err := i.connect(ctx, options)
		if !declinedHTTP1(conn, err) {
			return conn, err
		}
		i.protocol.CompareAndSwap(protocolEither, protocolUnknown) // it may be failing, or have changed
	}
	options.protocols = bothProtocols
	conn, err := i.connect(ctx, options)
	if err != nil || conn.protocol() != "h2" {
		return conn, err
	}
	conn.tcp.discard()
	return i.askForHTTP1(ctx, options)
}

// askForHTTP1 learns whether an instance that has just chosen HTTP/2 has HTTP/1.1 too.
func (i *instance) askForHTTP1(ctx context.Context, options dialOptions) (dialed, error) {
	options.protocols = onlyHTTP1
	conn, err := i.dial(ctx, options)
	switch {
	case declinedHTTP1(conn, err):
		i.protocol.Store(protocolHTTP2Only)
	case err == nil:
		i.protocol.Store(protocolEither)
		return conn, nil
	case ctx.Err() != nil:
		return dialed{}, ctx.Err()
	}
	return dialed{}, ErrHTTP2Only // if nothing was learned, only for this request
}

// declinedHTTP1 judges a dial that offered only HTTP/1.1, and closes a connection
// that did not agree on it. A dial that timed out or reached nobody says nothing.
func declinedHTTP1(conn dialed, err error) bool {
	if err != nil {
		failed, ok := errors.AsType[*net.OpError](err)
		reachedNobody := ok && failed.Op == "dial"
		return !reachedNobody && !isTimeout(err) && !errors.Is(err, context.Canceled)
	}
	if conn.protocol() == "http/1.1" {
		return false
	}
	conn.tcp.discard()
	return true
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
