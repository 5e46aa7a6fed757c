package e2e

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/internal/transport/server"
)

const (
	plainOK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"

	// thenClose, at the end of a scripted response, makes the back end close the connection.
	thenClose = "·"

	// oneWrite is a write size that no case exceeds.
	oneWrite = 1 << 20
)

// scriptedGateway is a gateway in front of a back end that answers /scripted
// with bytes of the test's choosing, and every other path with plainOK.
type scriptedGateway struct {
	*Gateway

	mu       sync.Mutex
	script   string
	received []string // a line for each request at the back end
}

func startScripted(t testing.TB, transport Transport, scheme string) *scriptedGateway {
	g := &scriptedGateway{}
	listener := Listen(t)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go g.serveBackend(conn)
		}
	}()
	const otherPaths = "  /: {x-swagger-router-handle-subpaths: true, get: {}, post: {}, put: {}, delete: {}, options: {}}\n"
	g.Gateway = Start(t, transport, Config{
		Spec:     SpikeArrestSpec("rate: 1pm", "") + otherPaths,
		Upstream: "http://" + listener.Addr().String(),
		Timeouts: server.Timeouts{Head: time.Second, Stall: time.Second, Idle: time.Second},
		TLS:      scheme == "https",
	})
	g.Expect("200", "/hello") // from now on it is refused
	return g
}

func (g *scriptedGateway) serveBackend(conn net.Conn) {
	defer conn.Close()
	reader := bufio.NewReader(conn)
	for {
		request, err := http.ReadRequest(reader)
		if err != nil {
			return
		}
		body, err := io.ReadAll(request.Body)
		if err != nil {
			return
		}
		reply, closing := strings.CutSuffix(g.replyTo(request, body), thenClose)
		if _, err := io.WriteString(conn, reply); err != nil || closing {
			return
		}
	}
}

// replyTo records the request, and returns the bytes to answer it with.
func (g *scriptedGateway) replyTo(r *http.Request, body []byte) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	if r.URL.Path != "/end" {
		replaceWithCount(r.Header, "X-Request-Id")
		line := fmt.Sprintf("back end: %s %q %q %q %q %q", r.Method, r.RequestURI, r.Header, r.TransferEncoding, body, r.Trailer)
		g.received = append(g.received, line)
	}
	switch {
	case r.URL.Path == "/scripted":
		return g.script
	case r.Method == http.MethodHead:
		return strings.TrimSuffix(plainOK, "ok")
	default:
		return plainOK
	}
}

// replaceWithCount makes a header comparable whose value differs from run to run.
func replaceWithCount(header http.Header, name string) {
	header[name] = []string{fmt.Sprint(len(header[name]))}
}

// setScript also forgets what the back end has received.
func (g *scriptedGateway) setScript(script string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.script = script
	g.received = nil
}

// transcript sends the requests in writes of the given size, and a last request
// that ends the connection. It returns all that the client and the back end saw.
func (g *scriptedGateway) transcript(t *testing.T, requests, script string, writeSize int) string {
	g.setScript(script)
	conn, err := net.Dial("tcp", g.Address)
	Must(t, err)
	defer conn.Close()
	if g.TLS != nil {
		conn = tls.Client(conn, g.TLS)
	}
	Must(t, conn.SetDeadline(time.Now().Add(Patience)))
	requests += RawRequest("/end", "Connection: close")
	go func() {
		for piece := range slices.Chunk([]byte(requests), writeSize) {
			if _, err := conn.Write(piece); err != nil {
				return
			}
		}
	}()
	responses, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the connection hangs after %q", responses)
	}
	lines := describeResponses(requests, string(responses))

	g.mu.Lock()
	defer g.mu.Unlock()
	return strings.Join(append(lines, g.received...), "\n")
}

// describeResponses returns a line for each complete response. How much of an
// incomplete one gets through is a matter of buffering.
func describeResponses(sent, received string) (lines []string) {
	requests := bufio.NewReader(strings.NewReader(sent))
	responses := bufio.NewReader(strings.NewReader(received))
	method := nextMethod(requests)
	for {
		response, err := http.ReadResponse(responses, &http.Request{Method: method})
		if err != nil {
			return lines
		}
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil {
			return lines
		}
		replaceWithCount(response.Header, "Date")
		replaceWithCount(response.Header, "X-Request-Id")
		if len(body) == 0 || response.ContentLength < 0 {
			response.Header.Del("Content-Length")
		}
		if method == http.MethodHead {
			body = fmt.Append(nil, response.ContentLength)
		}
		status := response.StatusCode
		if status != http.StatusContinue { // whether it comes depends on who reads first
			lines = append(lines, fmt.Sprintf("client: %d %q %q %q", status, response.Header, body, response.Trailer))
		}
		if status >= http.StatusOK {
			method = nextMethod(requests)
		}
	}
}

// nextMethod consumes a request, and returns its method, or GET if it is malformed.
func nextMethod(requests *bufio.Reader) string {
	for {
		next, _ := requests.Peek(1)
		if string(next) != "\r" && string(next) != "\n" {
			break
		}
		_, _ = requests.Discard(1)
	}
	request, err := http.ReadRequest(requests)
	if err != nil {
		return http.MethodGet
	}
	_, _ = io.Copy(io.Discard, request.Body)
	return request.Method
}

// gatewayPair is the same gateway on each transport.
type gatewayPair struct {
	netHTTP *scriptedGateway
	fast    *scriptedGateway
}

func startPair(t testing.TB, scheme string) gatewayPair {
	return gatewayPair{netHTTP: startScripted(t, NetHTTP, scheme), fast: startScripted(t, Fast, scheme)}
}

// onEachScheme runs the test without TLS and with it.
func onEachScheme(t *testing.T, test func(t *testing.T, pair gatewayPair)) {
	t.Parallel()
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) { test(t, startPair(t, scheme)) })
	}
}

// compare fails the test if the transports' transcripts differ, and returns one of them.
func (p gatewayPair) compare(t *testing.T, requests, script string, writeSize int) string {
	t.Helper()
	netHTTP := p.netHTTP.transcript(t, requests, script, writeSize)
	fast := p.fast.transcript(t, requests, script, writeSize)
	if netHTTP != fast {
		t.Errorf("for %.300q and %.300q\nnet/http:\n%.2000s\nfast:\n%.2000s", requests, script, netHTTP, fast)
	}
	return fast
}

type wireCase struct {
	name  string
	bytes string
	want  string // a part of the transcript
}

// requestCases are what a client may send.
var requestCases = []wireCase{
	{"pipelined", RawRequest("/a") + RawRequest("HEAD /b") + RawRequest("POST /c", "=x") + RawRequest("/d"), `POST "/c"`},
	{
		"a request as the body of a refused one",
		RawRequest("POST /hello", "="+RawRequest("/smuggled")) + RawRequest("/next"),
		`GET "/next"`,
	},
	{"a blank line after a body", RawRequest("POST /a", "=x") + "\r\n" + RawRequest("/next"), `GET "/next"`},
	{
		"chunked after plain",
		RawRequest("/a") + RawRequest("POST /b", "Transfer-Encoding: chunked") + "1\r\nx\r\n0\r\n\r\n",
		`["chunked"] "x"`,
	},
	{
		"a trailer",
		RawRequest("POST /a", "Transfer-Encoding: chunked", "Trailer: T") + "1\r\nx\r\n0\r\nT: 1\r\n\r\n",
		`map["T":["1"]]`,
	},
	{"two lengths that differ", RawRequest("POST /a", "Content-Length: 1", "=xx"), "client: 400"},
	{"two equal lengths", RawRequest("POST /a", "Content-Length: 2", "=xx"), `"xx"`},
	{"a signed length", RawRequest("POST /a", "Content-Length: +2") + "xx", "client: 400"},
	{"a length with a leading zero", RawRequest("POST /a", "Content-Length: 02") + "xx", `"xx"`},
	{"a space before the colon", RawRequest("POST /a", "Content-Length : 2") + "xx", "client: 400"},
	{"chunked and a length", RawRequest("POST /a", "Transfer-Encoding: chunked", "=0\r\n\r\n"), "client: 200"},
	{"an unknown coding", RawRequest("POST /a", "Transfer-Encoding: gzip"), "client: 501"},
	{"Expect", RawRequest("POST /a", "Expect: 100-continue", "=xx"), `"xx"`},
	{
		"bodies that do not suit the method",
		RawRequest("POST /a") + RawRequest("DELETE /a", "Content-Length: 0") + RawRequest("/a", "=body"),
		`"body"`,
	},
	{"a long body", RawRequest("PUT /a", "="+strings.Repeat("x", 20_000)) + RawRequest("/next"), `GET "/next"`},
	{
		"repeated heads",
		RawRequest("/a", "X: 1") +
			RawRequest("/a", "X: 1") +
			RawRequest("HEAD /b", "X: 1") +
			RawRequest("HEAD /b", "X: 2") +
			RawRequest("/%zz", "X: 2"),
		`"X":["2"]`,
	},
	{
		"a refusal between bodies",
		RawRequest("POST /a", "=x") + RawRequest("POST /a", "=y") + RawRequest("PUT /hello", "=z") + RawRequest("/b"),
		`"y"`,
	},
	{"a folded line", RawRequest("/a", "X: 1", " folded"), "1 folded"},
	{"a bare LF", RawRequest("/a", "X: 1\nY: 2"), `"Y":["2"]`},
	{"a bare CR", RawRequest("/a", "X: a\rb"), "client: 400"},
	{"a NUL", RawRequest("/a", "X: \x00"), "client: 400"},
	{"a space in a name", RawRequest("/a", "X Y: 1"), "client: 400"},
	{
		"lower case, padding and Latin-1",
		RawRequest("/a", "x-lower:\t caf\xe9 \t", "Empty:", "cookie: a=1;b", "Cookie: c"),
		`"Cookie":["a=1;b" "c"]`,
	},
	{
		"headers that net/http treats specially",
		RawRequest("/a", "Pragma: no-cache", "User-Agent: a", "User-Agent: b", "TE: trailers"),
		"client: 200",
	},
	{"two hosts", RawRequest("/a", "Host: other"), "client: 400"},
	{"a request after close", RawRequest("/a", "Connection: close") + RawRequest("/never"), "client: 200"},
	{"a long head", RawRequest("/a", "X: "+strings.Repeat("x", 20_000)), "client: 200"},
	{"a bad escape", RawRequest("/%zz"), "client: 400"},
	{"unclean targets", RawRequest("/a?%zz;#x") + RawRequest("//a/../b?"), `"/b"`},
	{"UTF-8 in the path", RawRequest("/caf\xc3\xa9"), "client: 200"},
	{"an absolute target", RawRequest("GET http://other/hello"), "client: 429"},
	{"targets without a path", RawRequest("OPTIONS *") + RawRequest("CONNECT other:80"), "client: 404"},
	{"other methods", RawRequest("get /a") + RawRequest("PATCH /a"), "client: 405"},
	{"HTTP/1.0", "GET /a HTTP/1.0\r\n\r\n", "client: 200"},
	{"no host", "GET /a HTTP/1.1\r\n\r\n", "client: 400"},
	{"a bad host", "GET /a HTTP/1.1\r\nHost: a b\r\n\r\n", "client: 400"},
	{"a leading blank line", "\r\n" + RawRequest("/a"), "client: 400"},
	{"the HTTP/2 preface", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "client: 404"},
}

// responseCases are what a back end may send.
var responseCases = []wireCase{
	{"204 with a length", "HTTP/1.1 204 No Content\r\nContent-Length: 5\r\n\r\n", "client: 204"},
	{"304 with a length", "HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\nContent-Type: a/b\r\nEtag: x\r\n\r\n", `"Etag"`},
	{"early hints", "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + plainOK, `client: 103 map["Date":["0"] "Link"`},
	{
		"an upgrade that nobody asked for",
		"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n" + thenClose,
		"client: 502",
	},
	{
		"a chunk extension and a trailer",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTrailer: T\r\n\r\n2;x=y\r\nok\r\n0\r\nT: 1\r\n\r\n",
		`"ok" map["T":["1"]]`,
	},
	{
		"an unannounced trailer",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nUnannounced: 1\r\n\r\n",
		`"Unannounced"`,
	},
	{
		"chunked and a length",
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Length: 9\r\n\r\n2\r\nok\r\n0\r\n\r\n",
		`"ok"`,
	},
	{"chunks cut short", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n" + thenClose, "back end"},
	{"a body cut short", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf" + thenClose, "back end"},
	{"two lengths", "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nok" + thenClose, "client: 502"},
	{
		"a second response",
		"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nokHTTP/1.1 418 Extra\r\nContent-Length: 0\r\n\r\n" + thenClose,
		`"ok"`,
	},
	{"a body that ends at close", "HTTP/1.1 200 OK\r\n\r\n<html>until close" + thenClose, `"<html>until close"`},
	{"HTTP/1.0", "HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok" + thenClose, `"ok"`},
	{"bare LFs and a folded line", "HTTP/1.1 299\nX: bare\n folded\nContent-Length: 2\n\nok", "bare folded"},
	{
		"hop-by-hop headers",
		"HTTP/1.1 200 OK\r\nConnection: X-Hop\r\nX-Hop: 1\r\nKeep-Alive: 5\r\nContent-Length: 2\r\n\r\nok",
		`map["Content-Length":["2"] "Date":["1"] "X-Request-Id":["1"]]`,
	},
	{
		"repeated and empty headers",
		"HTTP/1.1 200 OK\r\nServer: a\r\nserver: b\r\nContent-Type:\r\nContent-Length: 0\r\n\r\n",
		`"Server":["a" "b"]`,
	},
	{
		"cookies and a request id",
		"HTTP/1.1 200 OK\r\nSet-Cookie: a=1\r\nset-cookie: a=2\r\nX-Request-Id: x\r\nContent-Length: 0\r\n\r\n",
		`["a=1" "a=2"]`,
	},
	{"a long body", "HTTP/1.1 200 OK\r\nContent-Length: 300000\r\n\r\n" + strings.Repeat("x", 300_000), "client: 200"},
	{"a long head", "HTTP/1.1 200 OK\r\nContent-Length: 2\r\nX: " + strings.Repeat("x", 9000) + "\r\n\r\nok", `"ok"`},
	{
		"too long a head",
		"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nX: " + strings.Repeat("x", 70_000) + "\r\n\r\nok",
		"client: 502",
	},
	{"a head cut short", "HTTP/1.1 200 OK\r\nContent-Le" + thenClose, "client: 502"},
	{"a status below 100", "HTTP/1.1 099 Low\r\nContent-Length: 0\r\n\r\n" + thenClose, "client: 502"},
	{
		"a space before the colon",
		"HTTP/1.1 200 OK\r\nX :1\r\nContent-Length: 0\r\n\r\n",
		`200 map["Date":["1"] "X-Request-Id"`,
	},
	{"not HTTP", "not HTTP\r\n\r\n" + thenClose, "client: 502"},
	{"close after a response", plainOK + thenClose, `"ok"`},
}

func TestTransportsAgreeOnRequests(t *testing.T) { onEachScheme(t, compareRequests) }

func compareRequests(t *testing.T, pair gatewayPair) {
	for _, c := range requestCases {
		for _, writeSize := range []int{oneWrite, 1 + len(c.bytes)/50} {
			got := pair.compare(t, c.bytes, "", writeSize)
			leaked := strings.Contains(got, `GET "/smuggled"`) || strings.Contains(got, "/never")
			if leaked || !strings.Contains(got, c.want) {
				t.Errorf("%s gave %.1000s\nwant %s", c.name, got, c.want)
			}
		}
	}
}

func TestTransportsAgreeOnResponses(t *testing.T) { onEachScheme(t, compareResponses) }

func compareResponses(t *testing.T, pair gatewayPair) {
	for _, c := range responseCases {
		got := pair.compare(t, RawRequest("POST /scripted"), c.bytes, oneWrite)
		if !strings.Contains(got, c.want) || strings.Contains(got, "client: 418") {
			t.Errorf("%s gave %.1000s\nwant %s", c.name, got, c.want)
		}
	}
	for _, framing := range []string{"Content-Length: 77", "Transfer-Encoding: chunked"} {
		script := "HTTP/1.1 200 OK\r\n" + framing + "\r\n\r\n"
		Contains(t, pair.compare(t, RawRequest("HEAD /scripted"), script, oneWrite), `"ok"`)
	}
}

func addShortSeeds(f *testing.F, cases []wireCase) {
	for _, c := range cases {
		if len(c.bytes) < 1000 {
			f.Add(c.bytes)
		}
	}
}

func FuzzRequests(f *testing.F) {
	addShortSeeds(f, requestCases)
	pair := startPair(f, "http")
	f.Fuzz(func(t *testing.T, requests string) { pair.compare(t, requests, plainOK, oneWrite) })
}

func FuzzResponses(f *testing.F) {
	addShortSeeds(f, responseCases)
	pair := startPair(f, "http")
	f.Fuzz(func(t *testing.T, script string) {
		script = strings.TrimSuffix(script, thenClose)
		if script != "" { // with no answer at all, a resend depends on the pool
			pair.compare(t, RawRequest("/scripted"), script+thenClose, oneWrite)
		}
	})
}
