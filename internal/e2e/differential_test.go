package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/internal/transport/server"
)

// twin is one lane in front of a back end that answers /odd with bytes of the
// test's choosing. It writes down all that the client and the back end see.
type twin struct {
	*Gateway
	mu      sync.Mutex
	script  string // a "·" at its end closes the connection
	reached []string
}

const (
	plainOK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
	closes  = "·"
)

func newTwins(t testing.TB) (twins [2]*twin) {
	for i := range twins {
		w, listener := &twin{}, Listen(t)
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go w.answer(conn)
			}
		}()
		w.Gateway = Start(t, []Transport{NetHTTP, Fast}[i], Config{
			Spec:     SpikeArrestSpec("rate: 1pm", "") + "  /: {x-swagger-router-handle-subpaths: true, get: {}, post: {}, put: {}, delete: {}, options: {}}\n",
			Upstream: "http://" + listener.Addr().String(), Timeouts: server.Timeouts{Head: time.Second, Stall: time.Second, Idle: time.Second},
		})
		w.Expect("200", "/hello") // from now on it is refused
		twins[i] = w
	}
	return twins
}

func (w *twin) answer(conn net.Conn) {
	defer conn.Close()
	for reader := bufio.NewReader(conn); ; {
		r, err := http.ReadRequest(reader)
		if err != nil {
			return
		}
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		r.Header["X-Request-Id"] = []string{fmt.Sprint(len(r.Header["X-Request-Id"]))}
		w.mu.Lock()
		if line := fmt.Sprintf("back end: %s %q %q %q %q %q", r.Method, r.RequestURI, r.Header, r.TransferEncoding, body, r.Trailer); r.URL.Path != "/end" {
			w.reached = append(w.reached, line)
		}
		reply := plainOK
		if r.URL.Path == "/odd" {
			reply = w.script
		} else if r.Method == http.MethodHead {
			reply = strings.TrimSuffix(reply, "ok")
		}
		w.mu.Unlock()
		reply, closing := strings.CutSuffix(reply, closes)
		if _, err := io.WriteString(conn, reply); err != nil || closing {
			return
		}
	}
}

// transcript sends the bytes in pieces of the given size, and a last request
// that ends the connection.
func (w *twin) transcript(t *testing.T, requests, script string, piece int) string {
	w.mu.Lock()
	w.script, w.reached = script, nil
	w.mu.Unlock()
	conn, err := net.Dial("tcp", w.Address)
	Must(t, err)
	defer conn.Close()
	Must(t, conn.SetDeadline(time.Now().Add(Patience)))
	requests += RawRequest("/end", "Connection: close")
	go func() {
		for rest := requests; rest != ""; rest = rest[min(piece, len(rest)):] {
			if _, err := io.WriteString(conn, rest[:min(piece, len(rest))]); err != nil {
				return
			}
		}
	}()
	received, err := io.ReadAll(conn)
	if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // ReadAll does not wrap
		t.Fatalf("the connection hangs after %q", received)
	}
	lines := responses(requests, string(received))
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Join(append(lines, w.reached...), "\n")
}

// responses lists the complete responses. How much of one that is cut short
// gets through is a matter of buffering.
func responses(sent, received string) (lines []string) {
	requests, reader := bufio.NewReader(strings.NewReader(sent)), bufio.NewReader(strings.NewReader(received))
	for status, method := http.StatusOK, ""; ; {
		if status >= http.StatusOK {
			method = http.MethodGet
			for next, _ := requests.Peek(1); string(next) == "\r" || string(next) == "\n"; next, _ = requests.Peek(1) {
				_, _ = requests.Discard(1)
			}
			if r, err := http.ReadRequest(requests); err == nil {
				method = r.Method
				_, _ = io.Copy(io.Discard, r.Body)
			}
		}
		response, err := http.ReadResponse(reader, &http.Request{Method: method})
		if err != nil {
			return lines
		}
		body, err := io.ReadAll(response.Body)
		if response.Body.Close(); err != nil {
			return lines
		}
		for _, name := range []string{"Date", "X-Request-Id"} {
			response.Header[name] = []string{fmt.Sprint(len(response.Header[name]))}
		}
		if len(body) == 0 || response.ContentLength < 0 {
			response.Header.Del("Content-Length")
		}
		if status = response.StatusCode; method == http.MethodHead {
			body = fmt.Append(nil, response.ContentLength)
		}
		if status != http.StatusContinue { // whether it comes depends on who reads first
			lines = append(lines, fmt.Sprintf("client: %d %q %q %q", status, response.Header, body, response.Trailer))
		}
	}
}

func compare(t *testing.T, twins [2]*twin, requests, script string, piece int) string {
	t.Helper()
	slow, fast := twins[0].transcript(t, requests, script, piece), twins[1].transcript(t, requests, script, piece)
	if slow != fast {
		t.Errorf("for %.300q and %.300q\nnet/http:\n%.2000s\nfast lane:\n%.2000s", requests, script, slow, fast)
	}
	return fast
}

// oddRequests maps what a client sends to some of what must come of it.
var oddRequests = map[string]string{
	RawRequest("/a") + RawRequest("HEAD /b") + RawRequest("POST /c", "=x") + RawRequest("/d"):                                                        `POST "/c"`,
	RawRequest("POST /hello", "="+RawRequest("/smuggled")) + RawRequest("/next"):                                                                     `GET "/next"`,
	RawRequest("POST /a", "=x") + "\r\n" + RawRequest("/next"):                                                                                       `GET "/next"`,
	RawRequest("/a") + RawRequest("POST /b", "Transfer-Encoding: chunked") + "1\r\nx\r\n0\r\n\r\n":                                                   `["chunked"] "x"`,
	RawRequest("POST /a", "Transfer-Encoding: chunked", "Trailer: T") + "1\r\nx\r\n0\r\nT: 1\r\n\r\n":                                                `map["T":["1"]]`,
	RawRequest("POST /a", "Content-Length: 1", "=xx"):                                                                                                "client: 400",
	RawRequest("POST /a", "Content-Length: 2", "=xx"):                                                                                                `"xx"`,
	RawRequest("POST /a", "Content-Length: +2") + "xx":                                                                                               "client: 400",
	RawRequest("POST /a", "Content-Length: 02") + "xx":                                                                                               `"xx"`,
	RawRequest("POST /a", "Content-Length : 2") + "xx":                                                                                               "client: 400",
	RawRequest("POST /a", "Transfer-Encoding: chunked", "=0\r\n\r\n"):                                                                                "client: 200",
	RawRequest("POST /a", "Transfer-Encoding: gzip"):                                                                                                 "client: 501",
	RawRequest("POST /a", "Expect: 100-continue", "=xx"):                                                                                             `"xx"`,
	RawRequest("POST /a") + RawRequest("DELETE /a", "Content-Length: 0") + RawRequest("/a", "=body"):                                                 `"body"`,
	RawRequest("PUT /a", "="+strings.Repeat("x", 20_000)) + RawRequest("/next"):                                                                      `GET "/next"`,
	RawRequest("/a", "X: 1") + RawRequest("/a", "X: 1") + RawRequest("HEAD /b", "X: 1") + RawRequest("HEAD /b", "X: 2") + RawRequest("/%zz", "X: 2"): `"X":["2"]`,
	RawRequest("POST /a", "=x") + RawRequest("POST /a", "=y") + RawRequest("PUT /hello", "=z") + RawRequest("/b"):                                    `"y"`,
	RawRequest("/a", "X: 1", " folded"):                                                                                                              "1 folded",
	RawRequest("/a", "X: 1\nY: 2"):                                                                                                                   `"Y":["2"]`,
	RawRequest("/a", "X: a\rb"):                                                                                                                      "client: 400",
	RawRequest("/a", "X: \x00"):                                                                                                                      "client: 400",
	RawRequest("/a", "X Y: 1"):                                                                                                                       "client: 400",
	RawRequest("/a", "x-lower:\t caf\xe9 \t", "Empty:", "cookie: a=1;b", "Cookie: c"):                                                                `"Cookie":["a=1;b" "c"]`,
	RawRequest("/a", "Pragma: no-cache", "User-Agent: a", "User-Agent: b", "TE: trailers"):                                                           "client: 200",
	RawRequest("/a", "Host: other"):                                                                                                                  "client: 400",
	RawRequest("/a", "Connection: close") + RawRequest("/never"):                                                                                     "client: 200",
	RawRequest("/a", "X: "+strings.Repeat("x", 20_000)):                                                                                              "client: 200",
	RawRequest("/%zz"): "client: 400",
	RawRequest("/a?%zz;#x") + RawRequest("//a/../b?"):        `"/b"`,
	RawRequest("/caf\xc3\xa9"):                               "client: 200",
	RawRequest("GET http://other/hello"):                     "client: 429",
	RawRequest("OPTIONS *") + RawRequest("CONNECT other:80"): "client: 404",
	RawRequest("get /a") + RawRequest("PATCH /a"):            "client: 405",
	"GET /a HTTP/1.0\r\n\r\n":                                "client: 200",
	"GET /a HTTP/1.1\r\n\r\n":                                "client: 400",
	"GET /a HTTP/1.1\r\nHost: a b\r\n\r\n":                   "client: 400",
	"\r\n" + RawRequest("/a"):                                "client: 400",
	"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n":                       "client: 404",
}

// oddResponses maps what a back end sends to some of what must come of it.
var oddResponses = map[string]string{
	"HTTP/1.1 204 No Content\r\nContent-Length: 5\r\n\r\n":                                                   "client: 204",
	"HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\nContent-Type: a/b\r\nEtag: x\r\n\r\n":                 `"Etag"`,
	"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + plainOK:                                               `client: 103 map["Date":["0"] "Link"`,
	"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n" + closes:               "client: 502",
	"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTrailer: T\r\n\r\n2;x=y\r\nok\r\n0\r\nT: 1\r\n\r\n":    `"ok" map["T":["1"]]`,
	"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nUnannounced: 1\r\n\r\n":            `"Unannounced"`,
	"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 9\r\n\r\n2\r\nok\r\n0\r\n\r\n":         `"ok"`,
	"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n" + closes:                              "back end",
	"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf" + closes:                                              "back end",
	"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nok" + closes:                           "client: 502",
	"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nokHTTP/1.1 418 Extra\r\nContent-Length: 0\r\n\r\n" + closes: `"ok"`,
	"HTTP/1.1 200 OK\r\n\r\n<html>until close" + closes:                                                      `"<html>until close"`,
	"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok" + closes:                                                `"ok"`,
	"HTTP/1.1 299\nX: bare\n folded\nContent-Length: 2\n\nok":                                                "bare folded",
	"HTTP/1.1 200 OK\r\nConnection: X-Hop\r\nX-Hop: 1\r\nKeep-Alive: 5\r\nContent-Length: 2\r\n\r\nok":       `map["Content-Length":["2"] "Date":["1"] "X-Request-Id":["1"]]`,
	"HTTP/1.1 200 OK\r\nServer: a\r\nserver: b\r\nContent-Type:\r\nContent-Length: 0\r\n\r\n":                `"Server":["a" "b"]`,
	"HTTP/1.1 200 OK\r\nSet-Cookie: a=1\r\nset-cookie: a=2\r\nX-Request-Id: x\r\nContent-Length: 0\r\n\r\n":  `["a=1" "a=2"]`,
	"HTTP/1.1 200 OK\r\nContent-Length: 300000\r\n\r\n" + strings.Repeat("x", 300_000):                       "client: 200",
	"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nX: " + strings.Repeat("x", 9000) + "\r\n\r\nok":                 `"ok"`,
	"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nX: " + strings.Repeat("x", 70_000) + "\r\n\r\nok":               "client: 502",
	"HTTP/1.1 200 OK\r\nContent-Le" + closes:                                                                 "client: 502",
	"HTTP/1.1 099 Low\r\nContent-Length: 0\r\n\r\n" + closes:                                                 "client: 502",
	"HTTP/1.1 200 OK\r\nX :1\r\nContent-Length: 0\r\n\r\n":                                                   `200 map["Date":["1"] "X-Request-Id"`,
	"not HTTP\r\n\r\n" + closes: "client: 502",
	plainOK + closes:            `"ok"`,
}

func TestLanesAgree(t *testing.T) {
	t.Parallel()
	twins := newTwins(t)
	for requests, want := range oddRequests {
		for _, piece := range []int{1 << 20, 1 + len(requests)/50} {
			got := compare(t, twins, requests, "", piece)
			if !strings.Contains(got, want) || strings.Contains(got, `GET "/smuggled"`) || strings.Contains(got, "/never") {
				t.Errorf("%.200q gave %.1000s\nwant %s", requests, got, want)
			}
		}
	}
	for script, want := range oddResponses {
		if got := compare(t, twins, RawRequest("POST /odd"), script, 1<<20); !strings.Contains(got, want) || strings.Contains(got, "client: 418") {
			t.Errorf("%.200q gave %.1000s\nwant %s", script, got, want)
		}
	}
	for _, script := range []string{"HTTP/1.1 200 OK\r\nContent-Length: 77\r\n\r\n", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"} {
		Contains(t, compare(t, twins, RawRequest("HEAD /odd"), script, 1<<20), `"ok"`)
	}
}

func FuzzRequests(f *testing.F) {
	for requests := range oddRequests {
		if len(requests) < 1000 {
			f.Add(requests)
		}
	}
	twins := newTwins(f)
	f.Fuzz(func(t *testing.T, requests string) { compare(t, twins, requests, plainOK, 1<<20) })
}

func FuzzResponses(f *testing.F) {
	for script := range oddResponses {
		if len(script) < 1000 {
			f.Add(script)
		}
	}
	twins := newTwins(f)
	f.Fuzz(func(t *testing.T, script string) {
		if script != "" && script != closes { // with no answer at all, a resend depends on the pool
			compare(t, twins, RawRequest("/odd"), strings.TrimSuffix(script, closes)+closes, 1<<20)
		}
	})
}
