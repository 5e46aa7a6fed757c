package pipeline_test

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/sluice-gateway/sluice/gateway"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestClientAddress(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		from := func(hops string) string { return "/hello|X-Forwarded-For: " + hops }
		spec := SpikeArrestSpec("rate: 1pm", "key: {ref: client.ip}")
		g := Start(t, transport, Config{Spec: spec})
		g.Expect("200 429", from("192.0.2.1")+"|X_Forwarded_For: 1|Forwarded: for=x|X-Forwarded-Proto: https", from("192.0.2.2"))
		header := g.LastForwarded().Header
		Equal(t, "untrusted", fmt.Sprint(header["X-Forwarded-For"], header["X-Forwarded-Proto"], header["X-Forwarded-Host"], header["X_forwarded_for"], header["Forwarded"]), "[127.0.0.1] [http] [gateway] [] []")

		g = Start(t, transport, Config{Spec: spec, Options: []gateway.Option{gateway.WithTrustedProxies(netip.MustParsePrefix("127.0.0.0/8"))}})
		g.Expect("200 429 429 200 429 200", from("192.0.2.1"), from("198.51.100.1, 192.0.2.1:80, 127.0.0.2"), from("::ffff:192.0.2.1"),
			from("2001:db8::1"), from("[2001:db8::2]:443"), from("x")+"|X-Forwarded-For: 2001:db8:1::1|X-Forwarded-Proto: https")
		header = g.LastForwarded().Header
		Equal(t, "trusted", fmt.Sprint(header["X-Forwarded-For"], header["X-Forwarded-Proto"]), "[x, 2001:db8:1::1, 127.0.0.1] [https]")
	})
}

func TestUpstreamHeaders(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: SpikeArrestSpec("rate: 1pm, continueOnError: true, rateLimitHeaders: false", "") + `
x-a127-upstream:
  headers: {X-Throttled: "{ratelimit.sa.failed}", X-Fault: "{fault.name}", Host: api.internal, X-Request-Id: fixed}
`})
		for _, want := range []string{"[false] [] [] api.internal [fixed]", "[true] [SpikeArrestViolation] [] api.internal [fixed]"} {
			got := g.Send("/hello", "X-Throttled: no", "X-Fault: forged", "X_Throttled: no", "Connection: X-Throttled")
			r := g.LastForwarded()
			Equal(t, "upstream", fmt.Sprint(r.Header["X-Throttled"], r.Header["X-Fault"], r.Header["X_throttled"], " "+r.Host+" ", r.Header["X-Request-Id"]), want)
			Equal(t, "response", fmt.Sprint(got.Status, got.Header["Ratelimit"], got.Header["Retry-After"]), "200 [] []")
		}
	})
}
