package bench

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/summerwind/h2spec/config"
	"github.com/summerwind/h2spec/generic"
	"github.com/summerwind/h2spec/hpack"
	"github.com/summerwind/h2spec/http2"
	"github.com/summerwind/h2spec/spec"

	"github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

// TestH2spec holds the fast lane's HTTP/2 server to every case that net/http passes.
func TestH2spec(t *testing.T) {
	netHTTP := runH2spec(t, gatewaytest.NetHTTP)
	fast := runH2spec(t, gatewaytest.Fast)
	for name, err := range fast {
		if err != nil && netHTTP[name] == nil {
			t.Errorf("only net/http passes %s: %v", name, err)
		}
	}
}

// runH2spec returns the outcome of each case, the strict ones included.
func runH2spec(t *testing.T, transport gatewaytest.Transport) map[string]error {
	g := gatewaytest.Start(t, transport, gatewaytest.Config{
		Spec: "paths: {/: {get: {}, head: {}, post: {}}}\n",
		TLS:  true,
		// Some cases are skipped unless the body has at least five bytes.
		Backend: func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body) // many cases cut it short
			fmt.Fprint(w, "hello, h2spec")
		},
	})
	address := netip.MustParseAddrPort(g.Address)
	settings := &config.Config{
		Host:         address.Addr().String(),
		Port:         int(address.Port()),
		Path:         "/",
		Timeout:      time.Second,
		MaxHeaderLen: 4000,
		TLS:          true,
		Insecure:     true,
	}
	outcomes := map[string]error{}
	for _, group := range []*spec.TestGroup{generic.Spec(), http2.Spec(), hpack.Spec()} {
		runGroup(t, settings, group, outcomes)
	}
	passed := 0
	for _, name := range slices.Sorted(maps.Keys(outcomes)) {
		switch err := outcomes[name]; {
		case err == nil:
			passed++
		case errors.Is(err, spec.ErrSkipped):
			t.Logf("%s skips %s", transport, name)
		default:
			t.Logf("%s fails %s: %q", transport, name, err)
		}
	}
	t.Logf("%s passes %d of %d", transport, passed, len(outcomes))
	if passed == 0 {
		t.Fatal("no case passes")
	}
	return outcomes
}

// runGroup stands in for h2spec's own runner, which prints and may exit.
func runGroup(t *testing.T, settings *config.Config, group *spec.TestGroup, outcomes map[string]error) {
	for i, test := range slices.Concat(group.Tests, group.StrictTests) {
		conn, err := spec.Dial(settings)
		testkit.Must(t, err)
		name := fmt.Sprintf("%s/%d (%s)", group.ID(), i+1, test.Desc)
		outcomes[name] = test.Run(settings, conn)
		conn.Close()
	}
	for _, child := range group.Groups {
		runGroup(t, settings, child, outcomes)
	}
}
