package server_test

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pires/go-proxyproto"

	"github.com/sluice-gateway/sluice/gateway"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/internal/transport/server"
)

// behindBalancer trusts the test itself and 198.51.100.0/24, and tells the back end the client's address.
func behindBalancer() Config {
	trusted := gateway.WithTrustedProxies(netip.MustParsePrefix("127.0.0.1/32"), netip.MustParsePrefix("198.51.100.0/24"))
	return Config{
		Spec: `x-a127-upstream: {headers: {X-Client: "{client.ip}"}}
paths:
  /: {x-a127-any-method: {}}
`,
		Options:       []gateway.Option{trusted},
		ProxyProtocol: true,
	}
}

func version1(source string) string { return "PROXY TCP4 " + source + " 192.0.2.200 4000 80\r\n" }

// version2 returns a header with an extension after its addresses, as cloud load balancers send.
func version2(t *testing.T, command proxyproto.ProtocolVersionAndCommand, source string) string {
	address := &net.TCPAddr{IP: net.ParseIP(source), Port: 4000}
	header := proxyproto.HeaderProxyFromAddrs(2, address, address)
	header.Command = command
	Must(t, header.SetTLVs([]proxyproto.TLV{{Type: proxyproto.PP2_TYPE_NOOP, Value: make([]byte, 300)}}))
	data, err := header.Format()
	Must(t, err)
	return string(data)
}

func TestTheProxyHeaderNamesTheClient(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, behindBalancer())
		const forwardedFor = "X-Forwarded-For: 203.0.113.9"
		for _, c := range []struct{ header, extra, client string }{
			{version1("192.0.2.1"), forwardedFor, "192.0.2.1"},
			{version1("192.0.2.10"), forwardedFor, "192.0.2.10"}, // of odd length, where the one above is even
			{"PROXY TCP6 2001:db8::1 2001:db8::2 4000 80\r\n", forwardedFor, "2001:db8::1"},
			{"PROXY TCP6 ::ffff:192.0.2.2 ::1 4000 80\r\n", forwardedFor, "192.0.2.2"},
			{version2(t, proxyproto.PROXY, "192.0.2.3"), forwardedFor, "192.0.2.3"},
			{version2(t, proxyproto.PROXY, "2001:db8::3"), forwardedFor, "2001:db8::3"},
			{version1("198.51.100.7"), forwardedFor, "203.0.113.9"}, // an HTTP proxy before the TCP balancer
			{"PROXY UNKNOWN\r\n", "Accept: */*", "127.0.0.1"},
			{version2(t, proxyproto.LOCAL, "192.0.2.4"), "Accept: */*", "127.0.0.1"},
			{string(proxyproto.SIGV2) + "\x20\x00\x00\x00", "Accept: */*", "127.0.0.1"},
		} {
			client := g.Dial().Write(c.header)
			// The fast lane hands the connection to net/http at PROPFIND.
			for _, line := range []string{"GET /", "PROPFIND /", "GET /"} {
				Equal(t, "status", client.Write(RawRequest(line, c.extra)).Read().Status, 200)
				ExpectHeader(t, g.LastForwarded().Header, "X-Client", c.client)
			}
		}
		g.Dial().Write(version1("192.0.2.1") + RawRequest("/", forwardedFor)).Read()
		ExpectHeader(t, g.LastForwarded().Header, "X-Forwarded-For", "192.0.2.1")
	})
}

func TestAProxyHeaderMayArriveInPieces(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, behindBalancer())
		for _, header := range []string{version1("192.0.2.1"), version2(t, proxyproto.PROXY, "192.0.2.1")} {
			for _, cut := range []int{0, 3, 15, 20, len(header) - 1, len(header)} {
				slow := g.Dial().Write(header[:cut])
				Equal(t, "another client meanwhile", g.Dial().Write(version1("192.0.2.2")+RawRequest("/")).Read().Status, 200)
				Equal(t, "status", slow.Write(header[cut:]+RawRequest("/")).Read().Status, 200)
				ExpectHeader(t, g.LastForwarded().Header, "X-Client", "192.0.2.1")
			}
		}
	})
}

func TestABadProxyHeaderClosesTheConnection(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, behindBalancer())
		g.Dial().Close() // a check of the port, which is not logged
		headers := []string{
			"",
			"PROXY TCP4 nonsense\r\n",
			"PROXY TCP4 192.0.2.1 192.0.2.200 4000 80\n",
			"PROXY " + strings.Repeat("x", 200),
			string(proxyproto.SIGV2) + "\x21\x11\xff\xff",
			string(proxyproto.SIGV2) + "\x21\x11\x00\x01x",
		}
		for _, header := range headers {
			Equal(t, "the answer to "+header, g.Dial().Write(header+RawRequest("/")).ReadUntilClosed(), "")
		}
		Equal(t, "forwarded", g.ForwardedURIs(), "")
		Equal(t, "log lines", strings.Count(g.Log.String(), "turn the PROXY protocol on at the load balancer"), len(headers))
	})
}

func TestAProxyHeaderMustArriveInTime(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		config := behindBalancer()
		config.Timeouts = server.Timeouts{Head: 20 * time.Millisecond}
		g := Start(t, transport, config)
		Equal(t, "the answer", g.Dial().ReadUntilClosed(), "")
		g.AwaitLog("i/o timeout")
	})
}

func TestOthersNeedNoProxyHeaderAndAreNotBelieved(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		config := behindBalancer()
		config.Options = []gateway.Option{gateway.WithTrustedProxies(netip.MustParsePrefix("198.51.100.0/24"))}
		g := Start(t, transport, config)
		Equal(t, "with a header", g.Dial().Write(version1("192.0.2.1")+RawRequest("/")).Read().Status, 400)
		g.Expect("200", "/")
		ExpectHeader(t, g.LastForwarded().Header, "X-Client", "127.0.0.1")
	})
}

func TestAMissingProxyHeaderDoesNotHoldADrainUp(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		config := behindBalancer()
		config.Timeouts = server.Timeouts{Head: time.Hour}
		g := Start(t, transport, config)
		silent := g.Dial().Write("PROXY ")
		g.Dial().Write(version1("192.0.2.1") + RawRequest("/")).Read() // so the one before has been accepted
		ctx, cancel := context.WithTimeout(t.Context(), Patience)
		defer cancel()
		g.Server.Drain(ctx)
		Must(t, ctx.Err())
		Equal(t, "the answer", silent.ReadUntilClosed(), "")
	})
}
