package server

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pires/go-proxyproto"

	"github.com/sluice-gateway/sluice/internal/logs"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
)

// The sizes that the PROXY protocol gives its headers.
const (
	maxV1Header   = 107
	v2FixedHeader = 16 // ends with the length of the rest, in two bytes
)

// proxyProtocol reads the PROXY header with which a load balancer begins a connection.
type proxyProtocol struct {
	balancers []netip.Prefix // none if the protocol is off
	timeout   time.Duration
	log       *slog.Logger
	serve     func(net.Conn) // takes a connection once its header is read

	pending     atomic.Int64 // connections whose header is being read
	closed      context.Context
	close       context.CancelFunc // closes the pending connections
	logThrottle logs.Throttle
}

func newProxyProtocol(balancers []netip.Prefix, timeout time.Duration, log *slog.Logger, serve func(net.Conn)) *proxyProtocol {
	p := &proxyProtocol{balancers: balancers, timeout: timeout, log: log, serve: serve}
	p.closed, p.close = context.WithCancel(context.Background())
	return p
}

// accept passes a connection on: a load balancer's after its header, and any other
// as it is. It never blocks.
func (p *proxyProtocol) accept(conn net.Conn) {
	tcp, isTCP := conn.(*net.TCPConn)
	if !isTCP || !p.isFromBalancer(tcp) {
		p.serve(conn)
		return
	}
	p.pending.Add(1)
	go func() {
		defer p.pending.Add(-1) // after serve, so that a drain always counts it somewhere
		p.serveAfterHeader(tcp)
	}()
}

func (p *proxyProtocol) isFromBalancer(tcp *net.TCPConn) bool {
	address, ok := tcp.RemoteAddr().(*net.TCPAddr)
	if !ok {
		return false
	}
	peer := address.AddrPort().Addr().Unmap().WithZone("")
	return slices.ContainsFunc(p.balancers, func(network netip.Prefix) bool { return network.Contains(peer) })
}

func (p *proxyProtocol) serveAfterHeader(tcp *net.TCPConn) {
	keepOpen := context.AfterFunc(p.closed, func() { _ = tcp.Close() })
	_ = tcp.SetReadDeadline(time.Now().Add(p.timeout)) // if it is closed, the read says so
	header, err := readProxyHeader(tcp)
	if !keepOpen() {
		return
	}
	if err != nil {
		p.logBadHeader(tcp.RemoteAddr(), err)
		_ = tcp.Close() // nothing was written that could be lost
		return
	}
	_ = tcp.SetReadDeadline(time.Time{})
	client, _, hasAddresses := header.TCPAddrs()
	if header.Command.IsLocal() || !hasAddresses { // the load balancer's own, such as a health check
		p.serve(tcp)
		return
	}
	p.serve(&socket.Proxied{TCPConn: tcp, Client: client})
}

func (p *proxyProtocol) logBadHeader(peer net.Addr, cause error) {
	if errors.Is(cause, errNothingSent) {
		return
	}
	const message = "closed a connection from --trusted-proxies that had no valid PROXY header; " +
		"turn the PROXY protocol on at the load balancer, or leave out --proxy-protocol"
	p.logThrottle.Log(p.log, time.Now(), slog.LevelWarn, message, slog.String("peer", peer.String()), slog.Any("cause", cause))
}

// errNothingSent is a check of whether the port is open, and no mistake.
var errNothingSent = errors.New("the peer hung up before its first byte")

// readProxyHeader reads a header and not one byte more, since the fast lane reads
// the socket itself. The parser cannot be given the socket: it reads ahead, and it
// refuses a version 1 header that arrives in pieces.
func readProxyHeader(conn io.Reader) (*proxyproto.Header, error) {
	data := make([]byte, 0, maxV1Header+1)
	for missing := missingBytes(data); missing > 0; missing = missingBytes(data) {
		data = slices.Grow(data, missing)
		n, err := conn.Read(data[len(data) : len(data)+missing])
		data = data[:len(data)+n]
		if err != nil && len(data) == 0 && !errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, errNothingSent
		}
		if err != nil {
			return nil, err
		}
	}
	return proxyproto.Read(bufio.NewReaderSize(bytes.NewReader(data), len(data)))
}

// missingBytes returns how many more bytes a header that begins with data has at
// least. It returns 0 if data is a whole header, or cannot become one.
func missingBytes(data []byte) int {
	switch {
	case agreesWith(data, proxyproto.SIGV1):
		return missingV1Bytes(data)
	case !agreesWith(data, proxyproto.SIGV2):
		return 0
	case len(data) < v2FixedHeader:
		return v2FixedHeader - len(data)
	}
	rest := binary.BigEndian.Uint16(data[v2FixedHeader-2:])
	if rest > proxyproto.MaxV2HeaderSize {
		return 0
	}
	return v2FixedHeader + int(rest) - len(data)
}

func missingV1Bytes(data []byte) int {
	const shortest = len("PROXY UNKNOWN\r\n") // and shorter than any of version 2
	switch {
	case bytes.IndexByte(data, '\n') >= 0 || len(data) >= maxV1Header:
		return 0
	case bytes.HasSuffix(data, []byte("\r")):
		return len("\n")
	}
	return max(shortest-len(data), len("\r\n"))
}

// agreesWith says whether data and a signature are equal as far as both go.
func agreesWith(data, signature []byte) bool {
	return bytes.HasPrefix(data, signature) || bytes.HasPrefix(signature, data)
}
