package e2e

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

// instance is a back end's server that counts its connections.
type instance struct {
	*httptest.Server
	opened atomic.Int64
	closed atomic.Int64
}

func startInstance(t *testing.T, handler http.HandlerFunc) *instance {
	i := &instance{Server: httptest.NewUnstartedServer(handler)}
	i.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			i.opened.Add(1)
		case http.StateClosed:
			i.closed.Add(1)
		default:
		}
	}
	i.Start()
	t.Cleanup(i.Close)
	return i
}

// echoAs answers with its name, the path and the body.
func echoAs(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%s%s%s", name, r.RequestURI, body)
	}
}

// holding is like echoAs, but keeps a request for /hold until the gateway gives it up.
func holding(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/hold" {
			<-r.Context().Done()
		}
		echoAs(name)(w, r)
	}
}

func upstreamSpec(options string) string {
	return "x-a127-upstream: {" + options + "}\n" + CatchAllSpec
}

func bodiesOf(g *Gateway, times int, line string, parts ...string) string {
	bodies := make([]string, times)
	for i := range bodies {
		bodies[i] = g.Send(line, parts...).Body
	}
	return strings.Join(bodies, " ")
}

func awaitInFlight(t *testing.T, g *Gateway, count int64) {
	t.Helper()
	Eventually(t, fmt.Sprint(count, " are in flight"), func() bool { return g.Engine.UpstreamReports()[0].InFlight == count })
}

// advanceUntilLogged runs the clock, on which health checks wait.
func advanceUntilLogged(t *testing.T, g *Gateway, text string) {
	t.Helper()
	Eventually(t, "the log says "+text, func() bool {
		g.Clock.Advance(time.Second)
		return strings.Contains(g.Log.String(), text)
	})
}

func TestRequestGoesToTheInstanceWithFewestInFlight(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		a := startInstance(t, holding("a"))
		b := startInstance(t, holding("b"))
		g := Start(t, transport, Config{Spec: CatchAllSpec, Upstream: a.URL + "," + b.URL + "/v1,2"})
		Equal(t, "ties", bodiesOf(g, 4, "/x"), "a/x b/v1,2/x a/x b/v1,2/x")
		g.Begin("/hold")
		awaitInFlight(t, g, 1)
		Must(t, g.Reload(CatchAllSpec))
		Equal(t, "while a is busy", bodiesOf(g, 2, "/x"), "b/v1,2/x b/v1,2/x")
	})
}

func TestRequestThatReachedNoInstanceGoesToTheNext(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		dead := FreeAddress(t)
		live := startInstance(t, echoAs("live"))
		g := Start(t, transport, Config{Spec: CatchAllSpec, Upstream: "http://" + dead + "/old," + live.URL})
		Equal(t, "answers", bodiesOf(g, 3, "POST /x", "=!"), "live/x! live/x! live/x!")
		Equal(t, "lines about it", strings.Count(g.Log.String(), "instance is down"), 1)

		listener, err := net.Listen("tcp", dead)
		Must(t, err)
		defer listener.Close()
		go func() { _ = http.Serve(listener, echoAs("back")) }()
		advanceUntilLogged(t, g, "healthy again")
		Contains(t, bodiesOf(g, 2, "/x"), "back/old/x", "live/x")
	})
}

func TestSilentInstanceDelaysOnlyOneRequest(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		silent := Listen(t) // it never answers the handshake
		live := startInstance(t, echoAs("live"))
		g := Start(t, transport, Config{Spec: CatchAllSpec, Upstream: "https://" + silent.Addr().String() + "," + live.URL})
		Equal(t, "answers", bodiesOf(g, 3, "POST /x", "=!"), "live/x! live/x! live/x!")
		Must(t, silent.(*net.TCPListener).SetDeadline(time.Now().Add(100*time.Millisecond)))
		tries := 0
		for conn, err := silent.Accept(); err == nil; conn, err = silent.Accept() {
			conn.Close()
			tries++
		}
		Equal(t, "tries", tries, 1)
	})
}

func TestRequestThatAnInstanceSawIsNotSentToAnother(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		crashing := startInstance(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
		other := startInstance(t, echoAs("other"))
		g := Start(t, transport, Config{Spec: CatchAllSpec, Upstream: crashing.URL + "," + other.URL})
		g.Expect("502", "POST /x|=!")
		Equal(t, "connections to the other", other.opened.Load(), 0)
	})
}

func TestEveryInstanceUnreachable(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: CatchAllSpec, Upstream: "http://" + FreeAddress(t) + ",http://" + FreeAddress(t)})
		g.Expect("502 502", "/x", "POST /x|=!")
		awaitInFlight(t, g, 0)
	})
}

func TestHealthPathIsPolled(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		var sick atomic.Bool
		a := startInstance(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/up" && (sick.Load() || r.Header.Get("X-Token") != "t") {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
			fmt.Fprint(w, "a")
		})
		b := startInstance(t, echoAs("b"))
		spec := upstreamSpec(`healthPath: /up, headers: {X-Token: t, X-Client: "{client.ip}"}`)
		g := Start(t, transport, Config{Spec: spec, Upstream: a.URL + "," + b.URL})
		sick.Store(true)
		advanceUntilLogged(t, g, "got the status 503")
		Must(t, g.Reload(spec))
		Equal(t, "while a is sick", bodiesOf(g, 2, "/x"), "b/x b/x")
		sick.Store(false)
		advanceUntilLogged(t, g, "healthy again")
		Equal(t, "afterwards", bodiesOf(g, 2, "/x"), "a b/x")

		b.Close()
		sick.Store(true)
		Eventually(t, "both are down", func() bool {
			g.Clock.Advance(time.Second)
			instances := g.Engine.UpstreamReports()[0].Instances
			return !instances[0].Healthy && !instances[1].Healthy
		})
		Equal(t, "while both are down", bodiesOf(g, 2, "/x"), "a a")
	})
}

func TestConnectionsOutliveReloadsUntilTheirInstanceLeaves(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		a := startInstance(t, echoAs("a"))
		spec := "paths: {/x: {get: {}, x-a127-upstream: '" + a.URL + "'}}"
		g := Start(t, transport, Config{Spec: spec})
		g.Expect("200", "/x")
		Must(t, g.Reload(spec))
		g.Expect("200", "/x")
		Equal(t, "connections", a.opened.Load(), 1)
		Must(t, g.Reload(CatchAllSpec))
		Eventually(t, "the connection is closed", func() bool { return a.closed.Load() == 1 })
	})
}

func TestFullUpstreamRefusesAndRefunds(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		spec := "x-a127-upstream: {maxInFlight: 1}\n" + QuotaSpec("allow: 1, timeUnit: day", "") + "  /hold: {get: {}}\n"
		g := Start(t, transport, Config{Spec: spec, Backend: holding("")})
		holder := g.Begin("/hold")
		awaitInFlight(t, g, 1)
		Contains(t, g.Begin("/hello").ReadUntilClosed(), " 503 ", "Retry-After: 1", "gateway.UpstreamBusy")
		holder.Close()
		awaitInFlight(t, g, 0)
		g.Expect("200 429", "/hello", "/hello")
	})
}

func TestStripBasePath(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: "basePath: /api/v1/\n" + upstreamSpec("stripBasePath: true")})
		g.Expect("200 200 200 200", "/api/v1/x?q", "/%41pi//V1/a%2Fb/", "/api/v1", "/api/v1/?q")
		Equal(t, "forwarded", g.ForwardedURIs(), "/x?q /a%2Fb/ / /?q")
	})
}

func TestIdleConnectionsAreClosed(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for options, keepAlive := range map[string]string{"idleTimeout: 500ms": "timeout=99", "idleTimeout: 1h": "max=9, timeout=1"} {
			a := startInstance(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Keep-Alive", keepAlive) })
			g := Start(t, transport, Config{Spec: upstreamSpec(options), Upstream: a.URL})
			g.Expect("200", "/x")
			Eventually(t, "the connection is closed", func() bool { return a.closed.Load() == 1 })
			g.Expect("200", "POST /x|=!")
		}
	})
}

func TestInternationalHostName(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		a := startInstance(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "http://", r.Host) })
		// IDNA maps full-width digits to ASCII, so this host needs no name server.
		g := Start(t, transport, Config{Spec: CatchAllSpec, Upstream: strings.Replace(a.URL, "127", "１２７", 1)})
		Equal(t, "the Host", g.Send("/x").Body, a.URL)
	})
}

func TestLocationNamesTheGateway(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		a := startInstance(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Location", "http://"+r.Host+"/v2/next?a=b")
			w.Header().Set("Content-Location", "/v2/this")
			if r.URL.Path == "/v2/chunked" {
				w.(http.Flusher).Flush()
			}
		})
		g := Start(t, transport, Config{Spec: "basePath: /api\n" + upstreamSpec("stripBasePath: true"), Upstream: a.URL + "/v2"})
		for _, path := range []string{"/api/simple", "/api/chunked"} {
			header := g.Send(path).Header
			ExpectHeader(t, header, "Location", "/api/next?a=b")
			ExpectHeader(t, header, "Content-Location", "/api/this")
		}
	})
}

func TestRedirectOfTheClientToHTTPSIsKept(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		secure := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "https://"+r.Host+r.URL.Path, http.StatusMovedPermanently)
		}))
		defer secure.Close()
		authority := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})
		g := Start(t, transport, Config{
			Spec:     upstreamSpec("caFile: ca.pem, headers: {Host: api.test}"),
			Files:    []string{"ca.pem", string(authority)},
			Upstream: secure.URL,
		})
		for host, want := range map[string]string{"api.test": "https://api.test/x", "API.test:80": "https://api.test/x", "other.test": "/x"} {
			response := g.Dial().Write("GET /x HTTP/1.1\r\nHost: " + host + "\r\n\r\n").Read()
			Equal(t, "the Location for a client of "+host, response.Header.Get("Location"), want)
		}
	})
}

func TestEarlyAnswerToAnUploadReachesTheClient(t *testing.T) {
	refuse := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err == nil {
			fmt.Fprint(conn, "HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\nConnection: close\r\n\r\nno")
			conn.Close()
		}
	})
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		secure := httptest.NewTLSServer(refuse)
		defer secure.Close()
		authority := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})
		g := Start(t, transport, Config{
			Spec:     upstreamSpec("caFile: ca.pem"),
			Files:    []string{"ca.pem", string(authority)},
			Upstream: secure.URL + "," + startInstance(t, refuse).URL,
		})
		upload := make([]byte, 4<<20)
		for range 20 {
			conn, err := net.Dial("tcp", g.Address)
			Must(t, err)
			head := RawRequest("POST /x", fmt.Sprint("Content-Length: ", len(upload)))
			go func() { _, _ = io.Copy(conn, io.MultiReader(strings.NewReader(head), bytes.NewReader(upload))) }()
			status := make([]byte, len("HTTP/1.1 413"))
			_, err = io.ReadFull(conn, status)
			conn.Close()
			Must(t, err)
			Equal(t, "the answer", string(status), "HTTP/1.1 413")
		}
	})
}

func TestHTTPSUpstreamGetsHTTP2ButForWebSockets(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		secure := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Proto) }))
		secure.EnableHTTP2 = true
		secure.StartTLS()
		defer secure.Close()
		authority := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})
		g := Start(t, transport, Config{Spec: upstreamSpec("caFile: ca.pem"), Files: []string{"ca.pem", string(authority)}, Upstream: secure.URL})
		Equal(t, "a plain request", g.Send("POST /x", "=!").Body, "HTTP/2.0")
		Equal(t, "an upgrade", g.Send("/x", "Connection: Upgrade", "Upgrade: websocket").Body, "HTTP/1.1")
	})
}
