package pipeline_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestCORS(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{
			Spec: SpikeArrestSpec("rate: 1pm", "") + "x-a127-cors: {origins: [https://app.example, 'https://*.partner.example']}\n",
			Backend: func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Access-Control-Allow-Origin", "*")
				w.Header().Set("Vary", "Accept")
			},
		})
		const origin, allow = "Origin: https://app.example", "Access-Control-Allow-Origin"
		preflight := g.Send("OPTIONS /hello", origin, "Access-Control-Request-Method: POST", "Access-Control-Request-Headers: x-key")
		Equal(t, "preflight", fmt.Sprint(preflight.Status, preflight.Header[allow], preflight.Header["Access-Control-Allow-Methods"], preflight.Header["Access-Control-Allow-Headers"]),
			"204 [https://app.example] [GET, HEAD, POST] [x-key]")
		passed := g.Send("/hello", origin)
		Equal(t, "passed", fmt.Sprint(passed.Status, passed.Header[allow], passed.Header["Vary"]), "200 [https://app.example] [Origin Accept]")
		refused := g.Send("/hello", "Origin: https://a.partner.example")
		Contains(t, fmt.Sprint(refused.Status, refused.Header[allow], refused.Header["Access-Control-Expose-Headers"]), "429 [https://a.partner.example] [Retry-After")
		g.Clock.Advance(time.Minute)
		stranger := g.Send("/hello", "Origin: https://notpartner.example")
		Equal(t, "a stranger's GET", fmt.Sprint(stranger.Status, stranger.Header[allow]), "200 []")
		Equal(t, "a stranger", g.Send("OPTIONS /hello", "Origin: https://notpartner.example", "Access-Control-Request-Method: GET").Header.Get(allow), "")
	})
}
