package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services"
)

const (
	servedBy      = "Served-By"
	chunkedUpload = "POST /chunked HTTP/1.1\r\nHost: gateway\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n!\r\n0\r\n\r\n"
)

func needFastLane(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the fast lane needs Linux")
	}
}

// startEchoing starts a gateway whose back end echoes, and names the transport in servedBy.
func startEchoing(t *testing.T, config Config) *Gateway {
	var started atomic.Pointer[Gateway]
	config.Backend = func(w http.ResponseWriter, r *http.Request) {
		transport := Fast
		if started.Load().Server.Active() > 0 {
			transport = NetHTTP
		}
		w.Header().Set(servedBy, string(transport))
		echoAs("")(w, r)
	}
	started.Store(Start(t, Fast, config))
	return started.Load()
}

func withAndWithoutTLS(t *testing.T, test func(t *testing.T, secure bool)) {
	needFastLane(t)
	t.Parallel()
	t.Run("plain", func(t *testing.T) { test(t, false) })
	t.Run("tls", func(t *testing.T) { test(t, true) })
}

// awaitLane repeats a request, since net/http keeps a connection whose next request comes very soon.
func awaitLane(t *testing.T, c *Client) {
	t.Helper()
	Eventually(t, "the connection is on the lane", func() bool {
		response := c.Write(RawRequest("/probe")).Read()
		Equal(t, "body", response.Body, "/probe")
		return response.Header.Get(servedBy) == string(Fast)
	})
}

func TestConnectionReturnsToTheLane(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, secure bool) {
		c := startEchoing(t, Config{Spec: CatchAllSpec, TLS: secure}).Dial()
		for range 3 {
			response := c.Write(chunkedUpload).Read()
			Equal(t, "body", response.Body, "/chunked!")
			ExpectHeader(t, response.Header, servedBy, string(NetHTTP))
			awaitLane(t, c)
		}
	})
}

func TestPipelinedRequestsSurviveHandOvers(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, secure bool) {
		g := startEchoing(t, Config{Spec: CatchAllSpec, TLS: secure})
		// The sizes move a request's end across the end of a 4 KiB buffer, and of a TLS record.
		sizes := []int{0, 16<<10 - 150, 16 << 10}
		for size := 3920; size < 3980; size++ {
			sizes = append(sizes, size)
		}
		for _, size := range sizes {
			body := RawRequest("/in-body") + strings.Repeat("x", size)
			post := RawRequest("POST /post", "="+body)
			c := g.Dial().Write(chunkedUpload + post + "\r\n" + RawRequest("/get") + post + "\r\n" + chunkedUpload + "\r\n")
			for _, want := range []string{"/chunked!", "/post" + body, "/get", "/post" + body, "/chunked!"} {
				Equal(t, fmt.Sprint("a body, with size ", size), c.Read().Body, want)
			}
			awaitLane(t, c)
			c.Close()
		}
	})
}

func TestRequestThatIsCutAcrossAHandBack(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, secure bool) {
		c := startEchoing(t, Config{Spec: CatchAllSpec, TLS: secure}).Dial()
		next := RawRequest("POST /next", "=!")
		for cut := range len(next) {
			Equal(t, "the first", c.Write(chunkedUpload+next[:cut]).Read().Body, "/chunked!")
			Equal(t, fmt.Sprint("the second, cut at ", cut), c.Write(next[cut:]).Read().Body, "/next!")
			awaitLane(t, c)
		}
	})
}

// bytewiseConn sends each byte in a segment of its own.
type bytewiseConn struct{ net.Conn }

func (c bytewiseConn) Write(p []byte) (int, error) {
	for i := range p {
		if _, err := c.Conn.Write(p[i : i+1]); err != nil {
			return i, err
		}
		runtime.Gosched()
	}
	return len(p), nil
}

func TestTLSRecordsThatArriveInPieces(t *testing.T) {
	t.Parallel()
	g := startEchoing(t, Config{Spec: CatchAllSpec, TLS: true})
	conn, err := net.Dial("tcp", g.Address)
	Must(t, err)
	defer conn.Close()
	Must(t, conn.SetDeadline(time.Now().Add(Patience)))
	secure := tls.Client(bytewiseConn{conn}, g.TLS)
	for _, request := range []string{RawRequest("/first"), chunkedUpload, RawRequest("/last", "Connection: close")} {
		_, err = io.WriteString(secure, request)
		Must(t, err)
	}
	_, err = io.Copy(io.Discard, secure)
	Must(t, err)
	Equal(t, "forwarded", g.ForwardedURIs(), "/first /chunked /last")
}

func TestCacheMissStaysOnTheLane(t *testing.T) {
	const spec = `
x-a127-services: {cache: {provider: volos-cache-memory, options: {ttl: 60000}}}
paths: {/page: {x-a127-apply: {cache: {}}, get: {}}}
`
	withAndWithoutTLS(t, func(t *testing.T, secure bool) {
		g := startEchoing(t, Config{Spec: spec, TLS: secure})
		c := g.Dial()
		long := "/page?" + strings.Repeat("x", 3000) // its echo is chunked
		for _, target := range []string{"/page", long, "/page", long} {
			response := c.Write(RawRequest(target)).Read()
			Equal(t, "body", response.Body, target)
			ExpectHeader(t, response.Header, servedBy, string(Fast))
		}
		Equal(t, "requests at the back end", len(g.Forwarded()), 2)
		Equal(t, "memory held", g.Engine.BodyBudget.Used(), 0)
	})
}

// cannedAnswer is a provider that answers every request itself.
type cannedAnswer struct{ response *services.Response }

func (a cannedAnswer) Policy(services.Options, services.Use) services.Policy { return a }
func (cannedAnswer) Start(services.Host)                                     {}
func (cannedAnswer) Describe() string                                        { return "answers" }

func (a cannedAnswer) Apply(*services.Call) services.Verdict {
	return services.Verdict{Response: a.response}
}

func TestProvidersHeadersCannotSplitAResponse(t *testing.T) {
	header := []services.Field{
		{Name: "Note", Value: "a\r\nExtra: 1"},
		{Name: "Extra: 2\r\nOther", Value: "b"},
		{Name: "Content-Length", Value: "1"},
		{Name: "transfer-encoding", Value: "chunked"},
		{Name: "x-request-id", Value: "stale"},
		{Name: "kept", Value: "c"},
	}
	answer := cannedAnswer{&services.Response{Status: http.StatusOK, Header: header, Body: []byte("canned")}}
	open := func(services.Options) services.Service { return answer }
	options := []gateway.Option{gateway.WithProvider(services.Provider{Name: "canned", Answers: true, Open: open})}
	const spec = CatchAllSpec + "x-a127-services: {c: {provider: canned}}\nx-a127-apply: {c: {}}\n"
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		c := Start(t, transport, Config{Spec: spec, Options: options}).Dial()
		for range 2 {
			response := c.Write(RawRequest("/")).Read()
			Equal(t, "body", response.Body, "canned")
			ExpectHeader(t, response.Header, "Extra")
			ExpectHeader(t, response.Header, "Kept", "c")
			Equal(t, "request ids", len(response.Header.Values("X-Request-Id")), 1)
		}
		Equal(t, "the provider's own header", header[0].Value, "a\r\nExtra: 1")
	})
}
