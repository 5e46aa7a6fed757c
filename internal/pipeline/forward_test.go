package pipeline_test

import (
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
		ExpectHeader(t, header, "X-Forwarded-For", "127.0.0.1")
		ExpectHeader(t, header, "X-Forwarded-Proto", "http")
		ExpectHeader(t, header, "X-Forwarded-Host", "gateway")
		ExpectHeader(t, header, "X_Forwarded_For")
		ExpectHeader(t, header, "Forwarded")

		g = Start(t, transport, Config{
			Spec:    spec,
			Options: []gateway.Option{gateway.WithTrustedProxies(netip.MustParsePrefix("127.0.0.0/8"))},
		})
		g.Expect("200 429 429 200 429 200", from("192.0.2.1"), from("198.51.100.1, 192.0.2.1:80, 127.0.0.2"), from("::ffff:192.0.2.1"),
			from("2001:db8::1"), from("[2001:db8::2]:443"), from("x")+"|X-Forwarded-For: 2001:db8:1::1|X-Forwarded-Proto: https")
		header = g.LastForwarded().Header
		ExpectHeader(t, header, "X-Forwarded-For", "x, 2001:db8:1::1, 127.0.0.1")
		ExpectHeader(t, header, "X-Forwarded-Proto", "https")
	})
}

func TestUpstreamHeaders(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{
			Spec: SpikeArrestSpec("rate: 1pm, continueOnError: true, rateLimitHeaders: false", "") + `
x-a127-upstream:
  headers: {X-Throttled: "{ratelimit.sa.failed}", X-Fault: "{fault.name}", Host: api.internal, X-Request-Id: fixed}
`,
		})
		for _, want := range []struct {
			throttled string
			fault     []string
		}{
			{"false", nil},
			{"true", []string{"SpikeArrestViolation"}},
		} {
			got := g.Send("/hello", "X-Throttled: no", "X-Fault: forged", "X_Throttled: no", "Connection: X-Throttled")
			r := g.LastForwarded()
			ExpectHeader(t, r.Header, "X-Throttled", want.throttled)
			ExpectHeader(t, r.Header, "X-Fault", want.fault...)
			ExpectHeader(t, r.Header, "X_Throttled")
			ExpectHeader(t, r.Header, "X-Request-Id", "fixed")
			Equal(t, "host", r.Host, "api.internal")
			Equal(t, "status", got.Status, 200)
			ExpectHeader(t, got.Header, "RateLimit")
			ExpectHeader(t, got.Header, "Retry-After")
		}
	})
}
