package e2e

import (
	"bufio"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/internal/transport/server"
)

func flush(w http.ResponseWriter, text string) {
	fmt.Fprint(w, text)
	w.(http.Flusher).Flush()
}

func TestRequestArrivesWhole(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: CatchAllSpec})
		for _, size := range []int{0, 10, 9000, 3 << 20} {
			body := strings.Repeat("\x00\xff\r\n", size/4)
			g.Send("POST /A/./a%2Fb|c?q=1;r=%zz&q=%20", "Connection: x-hop", "X-Hop: 1", "Keep-Alive: 5", "Proxy-Authorization: x",
				"Traceparent: 00-1-2-01", "X-Twice: 1", "X-Twice: 2", "X-Request-Id: given", "="+body)
			r := g.LastForwarded()
			r.Header.Del("Content-Length")
			Equal(t, "request", fmt.Sprint(r.RequestURI, r.Header, r.Content == body),
				"/A/a%2Fb|c?q=1;r=%zz&q=%20map[Traceparent:[00-1-2-01] X-Forwarded-For:[127.0.0.1] X-Forwarded-Host:[gateway] "+
					"X-Forwarded-Proto:[http] X-Request-Id:[given] X-Twice:[1 2]] true")
		}
		// On one connection, the first request has released its upstream connection before the second begins.
		c := g.Dial()
		first := c.Write(RawRequest("/")).Read()
		second := c.Write(RawRequest("/", "X-Request-Id: not fit")).Read()
		id := second.Header.Get("X-Request-Id")
		Equal(t, "length of a new id", len(id), 32)
		Equal(t, "the id at the back end", g.LastForwarded().Header.Get("X-Request-Id"), id)
		if id == first.Header.Get("X-Request-Id") {
			t.Errorf("two requests got the id %q", id)
		}
		all := g.Forwarded()
		sameConnection := func(r ForwardedRequest) bool { return r.RemoteAddr == g.LastForwarded().RemoteAddr }
		if !slices.ContainsFunc(all[:len(all)-1], sameConnection) {
			t.Error("the upstream connection was not used again")
		}
	})
}

func TestBodiesStreamBothWays(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{
			Spec: CatchAllSpec,
			Backend: func(w http.ResponseWriter, r *http.Request) {
				Must(t, http.NewResponseController(w).EnableFullDuplex())
				for lines := bufio.NewScanner(r.Body); lines.Scan(); {
					flush(w, "echo "+lines.Text())
				}
			},
		})
		c := g.Begin("POST /", "Transfer-Encoding: chunked")
		c.Write("4\r\none\n\r\n").ReadUntil("echo one")
		c.Write("4\r\ntwo\n\r\n").ReadUntil("echo two")
		c.Write("0\r\n\r\n").ReadUntil("0\r\n\r\n")
	})
}

func TestAHangUpEndsTheUpstreamRequest(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		ended := make(chan struct{}, 1)
		g := Start(t, transport, Config{
			Spec: CatchAllSpec,
			Backend: func(w http.ResponseWriter, r *http.Request) {
				switch r.URL.Path {
				case "/sized":
					w.Header().Set("Content-Length", "1000")
					flush(w, "data: 1\n\n")
				case "/events":
					w.Header().Set("Content-Type", "text/event-stream")
					flush(w, "data: 1\n\n")
				}
				<-r.Context().Done()
				ended <- struct{}{}
			},
		})
		for i, path := range []string{"/silent", "/events", "/sized"} {
			c := g.Begin(path)
			Eventually(t, "it is forwarded", func() bool { return len(g.Forwarded()) > i })
			if path != "/silent" {
				c.ReadUntil("data: 1\n\n")
			}
			c.Close()
			Eventually(t, path+" ends", func() bool { return len(ended) > 0 })
			<-ended
		}
	})
}

func TestOnlyWebSocketIsUpgraded(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{
			Spec: CatchAllSpec,
			Backend: func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("Upgrade") == "" {
					return
				}
				conn, buffered, err := http.NewResponseController(w).Hijack()
				Must(t, err)
				defer conn.Close()
				fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: "+r.Header.Get("Upgrade")+"\r\n\r\n")
				_, _ = io.Copy(conn, buffered)
			},
		})
		c := g.Begin("/", "Connection: Upgrade", "Upgrade: websocket")
		Contains(t, c.ReadUntil("\r\n\r\n"), " 101 ", "X-Request-Id")
		c.Write("ping").ReadUntil("ping")
		g.Expect("200", "/|Connection: Upgrade, HTTP2-Settings|Upgrade: h2c|HTTP2-Settings: AA")
	})
}

func TestHTTPSUpstream(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		backend := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, r.Proto, r.RequestURI)
		}))
		backend.EnableHTTP2 = true
		backend.StartTLS()
		defer backend.Close()
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: backend.Certificate().Raw})
		g := Start(t, transport, Config{
			Spec:     SpikeArrestSpec("", "") + "x-a127-upstream: {caFile: ca.pem}\n",
			Files:    []string{"ca.pem", string(certificate)},
			Upstream: backend.URL + "/base/",
		})
		Equal(t, "body", g.Send("/hello?a").Body, "HTTP/2.0/base/hello?a")
		g.Expect("429", "/hello")
		Start(t, transport, Config{Spec: CatchAllSpec, Upstream: backend.URL}).Expect("502", "/")
	})
}

func TestUpstreamFailures(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		Start(t, transport, Config{Spec: CatchAllSpec, Upstream: "http://" + FreeAddress(t)}).Expect("502", "/")
		g := Start(t, transport, Config{
			Spec: CatchAllSpec + "x-a127-upstream: {timeout: 50ms}\n",
			Backend: func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/stalls" {
					w.Header().Set("Content-Length", "10")
					flush(w, "half")
				}
				<-r.Context().Done()
			},
		})
		g.Expect("504", "/")
		if got := g.Begin("/stalls").ReadUntilClosed(); !strings.HasSuffix(got, "half") && !strings.Contains(got, " 504 ") {
			t.Errorf("a stalled body gave %q", got)
		}
	})
}

func TestOnlyIdempotentRequestsAreSentAgain(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		var drop atomic.Bool
		g := Start(t, transport, Config{
			Spec: CatchAllSpec,
			Backend: func(http.ResponseWriter, *http.Request) {
				if drop.Swap(false) {
					panic(http.ErrAbortHandler)
				}
			},
		})
		for request, want := range map[string]string{
			"/get":                           "200",
			"POST /post|=x":                  "502",
			"POST /keyed|Idempotency-Key: 1": "502",
		} {
			c := g.Begin("/warm")
			parts := strings.Split(request, "|")
			c.Read() // on one connection, the next request finds the upstream's in the pool
			drop.Store(true)
			Equal(t, request, fmt.Sprint(c.Write(RawRequest(parts[0], parts[1:]...)).Read().Status), want)
		}
		if got := g.ForwardedURIs(); strings.Count(got, "/get") != 2 || strings.Count(got, "/post") != 1 || strings.Count(got, "/keyed") != 1 {
			t.Errorf("the back end saw %s", got)
		}
	})
}

func TestSlowClientsAndLargeHeads(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		downloadCut := make(chan struct{})
		g := Start(t, transport, Config{
			Spec:     SpikeArrestSpec("bufferSize: 1", "") + "  /: {x-swagger-router-handle-subpaths: true, get: {}, post: {}}\n",
			Timeouts: server.Timeouts{Head: time.Second, Stall: time.Second, Idle: time.Second},
			Backend: func(w http.ResponseWriter, r *http.Request) {
				_, err := io.Copy(io.Discard, r.Body)
				if r.URL.Path == "/endless" {
					for err == nil {
						_, err = w.Write(make([]byte, 1<<16))
					}
					close(downloadCut)
				}
			},
		})
		g.Expect("200", "/hello")
		waiter := g.Begin("POST /hello", "=body")
		g.AwaitWaiting(1)
		silent := g.Dial()
		halfHead := g.Dial().Write("GET / HTTP/1.1\r\nHost: x\r\n")
		halfBody := g.Dial().Write(RawRequest("POST /", "Content-Length: 10") + "half")
		idle := g.Begin("/")
		g.Begin("/endless")
		Equal(t, "a silent client and half a head", silent.ReadUntilClosed()+halfHead.ReadUntilClosed(), "")
		Contains(t, halfBody.ReadUntilClosed(), " 408 ")
		Contains(t, idle.ReadUntilClosed(), " 200 ")
		<-downloadCut
		g.Expect("200 431", "/|X: "+strings.Repeat("x", 30<<10), "/|X: "+strings.Repeat("x", 40<<10))
		g.Clock.Advance(time.Second)
		Equal(t, "a wait longer than every timeout", waiter.Read().Status, 200)
	})
}

func TestAnUpstreamThatClosesIdleConnections(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: CatchAllSpec})
		c := g.Dial()
		for range 5 {
			Equal(t, "status", c.Write(RawRequest("/")).Read().Status, 200)
			g.Backend.CloseClientConnections()
		}
		Equal(t, "requests at the back end", len(g.Forwarded()), 5)
	})
}
