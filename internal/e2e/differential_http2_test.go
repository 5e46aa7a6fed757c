package e2e

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

const leastFrameSize = 16 << 10

// frameConn is an HTTP/2 connection on which a test writes frames of its own.
// Errors in writing are dropped: the gateway may hang up at any time, and what it
// said before that is what counts.
type frameConn struct {
	*http2.Framer
	conn *tls.Conn
}

func dialHTTP2(t *testing.T, g *Gateway) frameConn {
	config := g.TLS.Clone()
	config.NextProtos = []string{"h2"}
	config.CurvePreferences = []tls.CurveID{tls.X25519} // the cheapest, for fuzzing
	conn, err := tls.Dial("tcp", g.Address, config)
	Must(t, err)
	t.Cleanup(func() { conn.NetConn().Close() })
	Must(t, conn.SetDeadline(time.Now().Add(Patience)))
	c := frameConn{Framer: http2.NewFramer(conn, conn), conn: conn}
	c.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	const window = 1 << 24
	_, _ = io.WriteString(conn, http2.ClientPreface)
	_ = c.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window})
	_ = c.WriteWindowUpdate(0, window)
	return c
}

// encodeFields turns lines of the form "name=value" into a header block.
func encodeFields(lines string) []byte {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for line := range strings.SplitSeq(lines, "\n") {
		name, value, _ := strings.Cut(line, "=")
		_ = encoder.WriteField(hpack.HeaderField{Name: name, Value: value, Sensitive: true}) // it writes to memory
	}
	return block.Bytes()
}

func (c frameConn) writeFields(lines string, last bool) {
	pieces := slices.Collect(slices.Chunk(encodeFields(lines), leastFrameSize))
	_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: pieces[0], EndStream: last, EndHeaders: len(pieces) == 1})
	for i := 1; i < len(pieces); i++ {
		_ = c.WriteContinuation(1, i == len(pieces)-1, pieces[i])
	}
}

// streamRequest is a request as HTTP/2 carries it. The head and the trailer are as encodeFields takes them.
type streamRequest struct{ head, body, trailer string }

// headOf returns a head with all four pseudo-headers, given "METHOD target" and more lines.
func headOf(line string, fields ...string) string {
	method, target, _ := strings.Cut(line, " ")
	pseudo := []string{":method=" + method, ":scheme=https", ":authority=gateway", ":path=" + target}
	return strings.Join(append(pseudo, fields...), "\n")
}

func bodiless(line string, fields ...string) streamRequest {
	return streamRequest{head: headOf(line, fields...)}
}

func upload(body string, fields ...string) streamRequest {
	return streamRequest{head: headOf("POST /a", fields...), body: body}
}

func (r streamRequest) withTrailer(trailer string) streamRequest {
	r.trailer = trailer
	return r
}

func (c frameConn) send(r streamRequest) {
	c.writeFields(r.head, r.body == "" && r.trailer == "")
	left := len(r.body)
	for piece := range slices.Chunk([]byte(r.body), leastFrameSize) {
		left -= len(piece)
		_ = c.WriteData(1, left == 0 && r.trailer == "", piece)
	}
	if r.trailer != "" {
		c.writeFields(r.trailer, true)
	}
}

// describeStream returns a line for each response, or for what came in its place.
func (c frameConn) describeStream(t *testing.T, isHead bool) string {
	var interim, status string
	var header, trailer http.Header
	var body []byte
	for ended := false; !ended; {
		frame, err := c.ReadFrame()
		if errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("the stream hangs after %s %q %.100q", status, header, body)
		}
		if err != nil {
			return fmt.Sprint(interim, "client: ", err)
		}
		switch f := frame.(type) {
		case *http2.RSTStreamFrame:
			return fmt.Sprint(interim, "client: reset ", f.ErrCode)
		case *http2.GoAwayFrame:
			return fmt.Sprint(interim, "client: GOAWAY ", f.ErrCode)
		case *http2.DataFrame:
			body = append(body, f.Data()...)
			ended = f.StreamEnded()
		case *http2.MetaHeadersFrame:
			ended = f.StreamEnded()
			switch code := f.PseudoValue("status"); {
			case code == "":
				trailer = headerOf(f)
			case code == "100": // whether it comes depends on who reads first
			case code[0] == '1':
				interim += fmt.Sprintf("client: %s %q\n", code, headerOf(f))
			default:
				status = code
				header = headerOf(f)
			}
		}
	}
	replaceWithCount(header, "Date")
	replaceWithCount(header, "X-Request-Id")
	if !isHead && header.Get("Content-Length") == fmt.Sprint(len(body)) { // whether it is added is a matter of buffering
		header.Del("Content-Length")
	}
	return fmt.Sprintf("%sclient: %s %q %q %q", interim, status, header, body, trailer)
}

func headerOf(f *http2.MetaHeadersFrame) http.Header {
	header := http.Header{}
	for _, field := range f.RegularFields() {
		header.Add(field.Name, field.Value)
	}
	return header
}

// streamTranscript is what each end saw of one request.
type streamTranscript struct{ client, backend string }

func (s streamTranscript) String() string { return s.client + "\n" + s.backend }

// lastCase numbers the requests, since one that was reset may reach the back end late.
var lastCase atomic.Int64

func (g *scriptedGateway) streamTranscript(t *testing.T, r streamRequest, script, number string) streamTranscript {
	g.setScript(script)
	c := dialHTTP2(t, g.Gateway)
	defer c.conn.NetConn().Close()
	r.head += "\nx-case=" + number
	c.send(r)
	transcript := streamTranscript{client: c.describeStream(t, strings.Contains(r.head, ":method=HEAD\n"))}
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, line := range g.received {
		if strings.Contains(line, number) {
			transcript.backend += line
		}
	}
	return transcript
}

func (p gatewayPair) streamTranscripts(t *testing.T, r streamRequest, script string) (netHTTP, fast streamTranscript) {
	number := fmt.Sprintf("case-%d.", lastCase.Add(1))
	return p.netHTTP.streamTranscript(t, r, script, number), p.fast.streamTranscript(t, r, script, number)
}

// compareStreams fails the test if the servers' transcripts differ, or lack want.
func (p gatewayPair) compareStreams(t *testing.T, r streamRequest, script, want string) {
	t.Helper()
	netHTTP, fast := p.streamTranscripts(t, r, script)
	if netHTTP != fast || !strings.Contains(fast.String(), want) {
		t.Errorf("for %.200q and %.200q, want %s\nnet/http:\n%.900s\nfast:\n%.900s", r, script, want, netHTTP, fast)
	}
}

const malformed = "client: reset PROTOCOL_ERROR"

type streamCase struct {
	request streamRequest
	want    string // a part of the transcript
}

// streamCases are requests on which the two servers agree.
var streamCases = []streamCase{
	{bodiless("GET /a?b=c"), `GET "/a?b=c"`},
	{bodiless("HEAD /a"), `"Content-Length":["2"]`},
	{bodiless("GET /hello"), "client: 429"},
	{bodiless("HEAD /hello"), "client: 429"},
	{bodiless("POST /a"), "client: 200"},
	{bodiless("DELETE /a", "content-length=0"), "client: 200"},
	{bodiless("PATCH /a"), "client: 405"},
	{bodiless("get /a"), "client: 405"},
	{bodiless("OPTIONS *"), "client: "},
	{bodiless("GET *"), "client: 404"},
	{bodiless("GET /a?%zz;#x"), "client: 200"},
	{bodiless("GET //a/../b?"), `"/b"`},
	{bodiless("GET /a%2Fb/%2e%2e/{c}"), "client: "},
	{bodiless("GET /caf\xc3\xa9"), "client: 200"},
	{bodiless("GET /%zz"), malformed},
	{bodiless("GET /a\tb"), malformed},
	{bodiless("GET "), malformed},
	{bodiless("GET relative"), malformed},
	{bodiless("GET /a", "cookie=a=1", "x=1", "cookie=b=2", "x=2"), `"Cookie":["a=1; b=2"]`},
	{bodiless("GET /a", "empty=", "latin=caf\xe9", "padded= a\t"), `"Padded":["a"]`},
	{bodiless("GET /a", "pragma=no-cache"), "client: 200"},
	{bodiless("GET /a", "user-agent=a", "user-agent=b"), "client: 200"},
	{bodiless("GET /a", "te=trailers"), `"Te":["trailers"]`},
	{bodiless("GET /a", "host=gateway"), "client: 200"},
	{bodiless("GET /a", "x-forwarded-for=10.0.0.1", "x-forwarded-proto=http", "proxy-authorization=a"), `["https"]`},
	{bodiless("GET /a", "x="+strings.Repeat("x", 20_000)), "client: 200"},
	{bodiless("GET /a", "Upper=case"), malformed},
	{bodiless("GET /a", "x=a\rb"), malformed},
	{bodiless("GET /a", "x y=1"), malformed},
	{bodiless("GET /a", ":path=/b"), malformed},
	{bodiless("GET /a", ":protocol=websocket"), malformed},
	{streamRequest{head: ":method=GET\n:scheme=https\n:path=/a\nhost=other"}, `["other"]`},
	{streamRequest{head: ":method=GET\n:scheme=https\n:path=/a"}, "client: "},
	{streamRequest{head: ":method=GET\n:scheme=http\n:authority=a\n:path=/a"}, "client: 200"},
	{streamRequest{head: ":method=GET\n:scheme=http\n:authority=a\n:path=/a\nte=trailers"}, "client: 200"},
	{streamRequest{head: ":method=GET\n:scheme=ftp\n:authority=a\n:path=/a"}, malformed},
	{streamRequest{head: ":method=GET\n:scheme=https\n:authority=user@a\n:path=/a"}, malformed},
	{streamRequest{head: ":method=CONNECT\n:authority=other:80"}, "client: 405"},
	{streamRequest{head: headOf("GET /a", "content-length=4"), body: "body"}, `"body"`},
	{streamRequest{head: headOf("POST /hello", "content-length=1"), body: "x"}, "client: 429"},
	{upload("xx", "content-length=2"), `[] "xx"`},
	{upload("xx", "content-length=02"), `[] "xx"`},
	{upload("xx"), `["chunked"] "xx"`},
	{upload(strings.Repeat("x", 50_000), "content-length=50000"), "client: 200"},
	{upload("xx", "content-length=1"), malformed},
	{upload("xx", "content-length=2", "expect=100-continue"), `"xx"`},
	{upload("xx", "content-length=2", "expect=other, 100-Continue"), `"xx"`},
	{upload("xx", "content-length=2", "expect=other"), "client: "},
	{upload("xx", "trailer=t").withTrailer("t=1\nt=2\nundeclared=3"), `map["T":["1" "2"]]`},
	{upload("xx", "content-length=2").withTrailer("t=1"), `"xx" map[]`},
	{upload("", "content-length=0").withTrailer("t=1"), "client: 200"},
	{upload("xx", "trailer=t").withTrailer(":path=/b"), malformed},
	{upload("xx", "trailer=t, authorization").withTrailer("authorization=a"), malformed},
	{upload("xx", "trailer=t").withTrailer("content-length=1"), malformed},
}

// malformedCases are requests that the fast lane's server resets, as RFC 9113 has
// it, with what net/http does instead.
var malformedCases = []streamCase{
	{bodiless("GET /a", "connection=close"), "client: 400"},
	{bodiless("GET /a", "keep-alive=1"), "client: 400"},
	{bodiless("GET /a", "upgrade=h2c"), "client: 400"},
	{bodiless("GET /a", "te=gzip"), "client: 400"},
	{upload("0\r\n\r\n", "transfer-encoding=chunked"), "client: 400"},
	{upload("x", "content-length=2"), "client: 400"},
	{upload("", "content-length=2"), "client: 200"},
	{upload("", "content-length=+0"), "client: 200"},
	{upload("xx", "content-length=2", "content-length=2"), "client: 200"},
	{upload("xx", "content-length=2", "content-length=1"), "client: 200"},
	{upload("xx").withTrailer("content-length=1"), "client: 200"},
	{bodiless("GET /a", "host=other"), "client: 200"},
	{bodiless("GET /a b"), "client: 200"},
	{bodiless("GET http://other/a"), "client: 200"},
	{bodiless("G(T /a"), "client: 405"},
	{streamRequest{head: ":method=GET\n:scheme=https\n:authority=a b\n:path=/a"}, "client: 200"},
}

func TestHTTP2ServersAgreeOnRequests(t *testing.T) {
	t.Parallel()
	pair := startPair(t, "https")
	for _, c := range streamCases {
		pair.compareStreams(t, c.request, "", c.want)
	}
}

func TestHTTP2ServersDifferOnMalformedRequests(t *testing.T) {
	t.Parallel()
	pair := startPair(t, "https")
	for _, c := range malformedCases {
		netHTTP, fast := pair.streamTranscripts(t, c.request, "")
		if fast != (streamTranscript{client: malformed}) || !strings.Contains(netHTTP.client, c.want) {
			t.Errorf("for %q, want %s\nnet/http:\n%s\nfast:\n%s", c.request, c.want, netHTTP, fast)
		}
	}
}

// bodilessResponses lose the headers that describe a body, as they do over HTTP/1.1.
// Only net/http's HTTP/2 server passes those on.
var bodilessResponses = map[string]string{
	"204 with a length": `204 map["Date":["1"] "X-Request-Id":["1"]]`,
	"304 with a length": `304 map["Date":["1"] "Etag":["x"] "X-Request-Id":["1"]]`,
}

func TestHTTP2ServersAgreeOnResponses(t *testing.T) {
	t.Parallel()
	pair := startPair(t, "https")
	// A relay serves the first, and the net/http handler the second.
	for _, fields := range [][]string{nil, {"te=trailers"}} {
		for _, c := range responseCases {
			request := bodiless("POST /scripted", fields...)
			if want, differs := bodilessResponses[c.name]; differs {
				_, fast := pair.streamTranscripts(t, request, c.bytes)
				Contains(t, fast.client, want)
				continue
			}
			pair.compareStreams(t, request, c.bytes, "back end")
		}
		for _, framing := range []string{"Content-Length: 77", "Transfer-Encoding: chunked", "Transfer-Encoding: chunked\r\nTrailer: T"} {
			pair.compareStreams(t, bodiless("HEAD /scripted", fields...), "HTTP/1.1 200 OK\r\n"+framing+"\r\n\r\n", "client: 200")
		}
	}
}

func (g *scriptedGateway) expectNoPanic(t *testing.T) {
	if log := g.Log.String(); strings.Contains(log, "panic") || strings.Contains(log, "a stream failed") {
		t.Fatal(log)
	}
}

// FuzzHTTP2Requests checks that whatever the fast lane forwards, net/http forwards too, and alike.
func FuzzHTTP2Requests(f *testing.F) {
	for _, c := range slices.Concat(streamCases, malformedCases) {
		if len(c.request.head)+len(c.request.body) < 1000 {
			f.Add(c.request.head, c.request.body, c.request.trailer)
		}
	}
	pair := startPair(f, "https")
	f.Fuzz(func(t *testing.T, head, body, trailer string) {
		netHTTP, fast := pair.streamTranscripts(t, streamRequest{head, body, trailer}, plainOK)
		pair.fast.expectNoPanic(t)
		// A stream that is reset for its trailer may have had its whole body forwarded by then.
		if fast.client != malformed && fast.backend != "" && fast != netHTTP {
			t.Errorf("net/http:\n%s\nfast:\n%s", netHTTP, fast)
		}
	})
}

// shortFrame is a frame as FuzzHTTP2Frames reads it: type, flags, stream and length take a byte each.
func shortFrame(kind http2.FrameType, flags http2.Flags, stream byte, payload string) string {
	return string([]byte{byte(kind), byte(flags), stream, byte(len(payload))}) + payload
}

// FuzzHTTP2Frames checks that after any frames the server answers a PING or hangs up.
func FuzzHTTP2Frames(f *testing.F) {
	const whole = http2.FlagHeadersEndHeaders | http2.FlagHeadersEndStream
	get := string(encodeFields(headOf("GET /a")))
	for _, field := range []string{"content-length=2", "trailer=t", "expect=100-continue"} {
		post := shortFrame(http2.FrameHeaders, http2.FlagHeadersEndHeaders, 1, string(encodeFields(headOf("POST /a", field))))
		f.Add(post + shortFrame(http2.FrameData, http2.FlagDataEndStream|http2.FlagDataPadded, 1, "\x01xx\x00"))
		f.Add(post + shortFrame(http2.FrameData, 0, 1, "xx") + shortFrame(http2.FrameHeaders, whole, 1, string(encodeFields("t=1"))))
		f.Add(post + shortFrame(http2.FrameRSTStream, 0, 1, "\x00\x00\x00\x08") + shortFrame(http2.FrameHeaders, whole, 3, get))
	}
	f.Add(shortFrame(http2.FrameHeaders, 0, 1, get[:5]) + shortFrame(http2.FrameContinuation, http2.FlagHeadersEndHeaders, 1, get[5:]))
	f.Add(shortFrame(http2.FrameSettings, 0, 0, "\x00\x04\x00\x00\x00\x00") +
		shortFrame(http2.FrameHeaders, whole, 1, get) +
		shortFrame(http2.FrameWindowUpdate, 0, 1, "\x00\x00\x00\x01") +
		shortFrame(http2.FrameGoAway, 0, 0, strings.Repeat("\x00", 8)))
	g := startScripted(f, Fast, "https")
	f.Fuzz(func(t *testing.T, frames string) {
		g.setScript(plainOK)
		c := dialHTTP2(t, g.Gateway)
		for len(frames) >= 4 {
			end := min(4+int(frames[3]), len(frames))
			_ = c.WriteRawFrame(http2.FrameType(frames[0]), http2.Flags(frames[1]), uint32(frames[2]), []byte(frames[4:end]))
			frames = frames[end:]
		}
		c.awaitPongOrClose(t)
		g.expectNoPanic(t)
	})
}

func (c frameConn) awaitPongOrClose(t *testing.T) {
	data := [8]byte([]byte("the last"))
	_ = c.WritePing(false, data)
	for {
		frame, err := c.ReadFrame()
		_, isBadConn := errors.AsType[http2.ConnectionError](err)
		_, isBadStream := errors.AsType[http2.StreamError](err)
		if isBadConn || isBadStream || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("the server hangs, or has sent a bad frame: %v", err)
		}
		if ping, ok := frame.(*http2.PingFrame); err != nil || ok && ping.Data == data {
			return
		}
	}
}
