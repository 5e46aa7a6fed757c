package server_test

import (
	"net/http"
	"testing"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestFullServerClosesIdleConnectionsAndSparesBusyOnes(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		proceed := make(chan struct{})
		backend := func(_ http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/slow" {
				<-proceed
			}
		}
		g := Start(t, transport, Config{Spec: CatchAllSpec, Backend: backend, MaxConnections: 2})
		busy := g.Begin("/slow")
		idle := g.Begin("/x")
		Equal(t, "the second client", idle.Read().Status, 200)
		silent := g.Dial()
		g.Expect("200", "/x")
		Equal(t, "the idle client's last bytes", idle.ReadUntilClosed(), "")
		Equal(t, "the silent client's last bytes", silent.ReadUntilClosed(), "")
		close(proceed)
		Equal(t, "the busy client", busy.Read().Status, 200)
	})
}
