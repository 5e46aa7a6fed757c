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
	"github.com/sluice-gateway/sluice/internal/transport/server"
)

// until reads from the connection up to and with the text.
func (c *client) until(text string) string {
	c.Helper()
	var got []byte
	for !strings.HasSuffix(string(got), text) {
		b, err := c.reader.ReadByte()
		if err != nil {
			c.Fatalf("%v after %q, before %q", err, got, text)
		}
		got = append(got, b)
	}
	return string(got)
}

func flush(w http.ResponseWriter, text string) {
	fmt.Fprint(w, text)
	w.(http.Flusher).Flush()
}

func TestRequestArrivesWhole(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: catchAll})
		for _, size := range []int{0, 10, 9000, 3 << 20} {
			body := strings.Repeat("\x00\xff\r\n", size/4)
			g.send("POST /A/./a%2Fb|c?q=1;r=%zz&q=%20", "Connection: x-hop", "X-Hop: 1", "Keep-Alive: 5", "Proxy-Authorization: x",
				"Traceparent: 00-1-2-01", "X-Twice: 1", "X-Twice: 2", "X-Request-Id: given", "="+body)
			r := g.last()
			r.Header.Del("Content-Length")
			Equal(t, "request", fmt.Sprint(r.RequestURI, r.Header, r.body == body),
				"/A/a%2Fb|c?q=1;r=%zz&q=%20map[Traceparent:[00-1-2-01] X-Forwarded-For:[127.0.0.1] X-Forwarded-Host:[gateway] "+
					"X-Forwarded-Proto:[http] X-Request-Id:[given] X-Twice:[1 2]] true")
		}
		c := g.dial() // on one connection, the first has given its upstream's back before the second begins
		first, second := c.write(message("/")).read(), c.write(message("/", "X-Request-Id: not fit")).read()
		if id := second.header.Get("X-Request-Id"); len(id) != 32 || id != g.last().Header.Get("X-Request-Id") || id == first.header.Get("X-Request-Id") {
			t.Errorf("the id is %q", id)
		}
		if all := g.requests(); !slices.ContainsFunc(all[:len(all)-1], func(r seen) bool { return r.RemoteAddr == g.last().RemoteAddr }) {
			t.Error("the upstream connection was not used again")
		}
	})
}

func TestBodiesStreamBothWays(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: catchAll, backend: func(w http.ResponseWriter, r *http.Request) {
			Must(t, http.NewResponseController(w).EnableFullDuplex())
			for lines := bufio.NewScanner(r.Body); lines.Scan(); {
				flush(w, "echo "+lines.Text())
			}
		}})
		c := g.begin("POST /", "Transfer-Encoding: chunked")
		c.write("4\r\none\n\r\n").until("echo one")
		c.write("4\r\ntwo\n\r\n").until("echo two")
		c.write("0\r\n\r\n").until("0\r\n\r\n")
	})
}

func TestAHangUpEndsTheUpstreamRequest(t *testing.T) {
	onBothLanes(t, func(t lane) {
		ended := make(chan struct{}, 1)
		g := t.start(setup{spec: catchAll, backend: func(w http.ResponseWriter, r *http.Request) {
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
		}})
		for i, path := range []string{"/silent", "/events", "/sized"} {
			c := g.begin(path)
			Eventually(t, "it is forwarded", func() bool { return len(g.requests()) > i })
			if path != "/silent" {
				c.until("data: 1\n\n")
			}
			c.Close()
			Eventually(t, path+" ends", func() bool { return len(ended) > 0 })
			<-ended
		}
	})
}

func TestOnlyWebSocketIsUpgraded(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{spec: catchAll, backend: func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Upgrade") == "" {
				return
			}
			conn, buffered, err := http.NewResponseController(w).Hijack()
			Must(t, err)
			defer conn.Close()
			fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: "+r.Header.Get("Upgrade")+"\r\n\r\n")
			_, _ = io.Copy(conn, buffered)
		}})
		c := g.begin("/", "Connection: Upgrade", "Upgrade: websocket")
		Contains(t, c.until("\r\n\r\n"), " 101 ", "X-Request-Id")
		c.write("ping").until("ping")
		g.expect("200", "/|Connection: Upgrade, HTTP2-Settings|Upgrade: h2c|HTTP2-Settings: AA")
	})
}

func TestHTTPSUpstream(t *testing.T) {
	onBothLanes(t, func(t lane) {
		backend := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Proto, r.RequestURI) }))
		backend.EnableHTTP2 = true
		backend.StartTLS()
		defer backend.Close()
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: backend.Certificate().Raw})
		g := t.start(setup{spec: hello("", "") + "x-a127-upstream: {caFile: ca.pem}\n", files: []string{"ca.pem", string(certificate)}, upstream: backend.URL + "/base/"})
		Equal(t, "body", g.send("/hello?a").body, "HTTP/2.0/base/hello?a")
		g.expect("429", "/hello")
		t.start(setup{spec: catchAll, upstream: backend.URL}).expect("502", "/")
	})
}

func TestUpstreamFailures(t *testing.T) {
	onBothLanes(t, func(t lane) {
		t.start(setup{spec: catchAll, upstream: "http://" + FreeAddress(t)}).expect("502", "/")
		g := t.start(setup{spec: catchAll + "x-a127-upstream: {timeout: 50ms}\n", backend: func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/stalls" {
				w.Header().Set("Content-Length", "10")
				flush(w, "half")
			}
			<-r.Context().Done()
		}})
		g.expect("504", "/")
		if got := g.begin("/stalls").rest(); !strings.HasSuffix(got, "half") && !strings.Contains(got, " 504 ") {
			t.Errorf("a stalled body gave %q", got)
		}
	})
}

func TestOnlyIdempotentRequestsAreSentAgain(t *testing.T) {
	onBothLanes(t, func(t lane) {
		var drop atomic.Bool
		g := t.start(setup{spec: catchAll, backend: func(http.ResponseWriter, *http.Request) {
			if drop.Swap(false) {
				panic(http.ErrAbortHandler)
			}
		}})
		for request, want := range map[string]string{"/get": "200", "POST /post|=x": "502", "POST /keyed|Idempotency-Key: 1": "502"} {
			c, parts := g.begin("/warm"), strings.Split(request, "|")
			c.read() // on one connection, the next request finds the upstream's in the pool
			drop.Store(true)
			Equal(t, request, fmt.Sprint(c.write(message(parts[0], parts[1:]...)).read().status), want)
		}
		if got := g.targets(); strings.Count(got, "/get") != 2 || strings.Count(got, "/post") != 1 || strings.Count(got, "/keyed") != 1 {
			t.Errorf("the back end saw %s", got)
		}
	})
}

func TestSlowClientsAndLargeHeads(t *testing.T) {
	onBothLanes(t, func(t lane) {
		cut := make(chan struct{})
		g := t.start(setup{
			spec:     hello("bufferSize: 1", "") + "  /: {x-swagger-router-handle-subpaths: true, get: {}, post: {}}\n",
			timeouts: server.Timeouts{Head: time.Second, Stall: time.Second, Idle: time.Second},
			backend: func(w http.ResponseWriter, r *http.Request) {
				_, err := io.Copy(io.Discard, r.Body)
				if r.URL.Path == "/endless" {
					for err == nil {
						_, err = w.Write(make([]byte, 1<<16))
					}
					close(cut)
				}
			},
		})
		g.expect("200", "/hello")
		waiter := g.begin("POST /hello", "=body")
		g.waitFor(1)
		silent, halfHead := g.dial(), g.dial().write("GET / HTTP/1.1\r\nHost: x\r\n")
		halfBody, idle := g.dial().write(message("POST /", "Content-Length: 10")+"half"), g.begin("/")
		g.begin("/endless")
		Equal(t, "a silent client and half a head", silent.rest()+halfHead.rest(), "")
		Contains(t, halfBody.rest(), " 408 ")
		Contains(t, idle.rest(), " 200 ")
		<-cut
		g.expect("200 431", "/|X: "+strings.Repeat("x", 30<<10), "/|X: "+strings.Repeat("x", 40<<10))
		g.clock.Advance(time.Second)
		Equal(t, "a wait longer than every timeout", waiter.read().status, 200)
	})
}
