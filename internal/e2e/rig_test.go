package e2e

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/internal/transport/server"
)

// epoch lies far ahead, as a Redis on virtual time needs.
var epoch = time.Date(2127, 1, 1, 0, 0, 0, 0, time.UTC)

const ms = time.Millisecond

// lane makes gateways that use the fast lane, or do not.
type lane struct {
	*testing.T
	fast bool
}

// onBothLanes runs a test with and without the fast lane.
func onBothLanes(t *testing.T, test func(t lane)) {
	t.Parallel()
	t.Run("net-http", func(t *testing.T) { test(lane{t, false}) })
	t.Run("fast", func(t *testing.T) { test(lane{t, true}) })
}

// setup is what a gateway is made of. Only spec is required.
type setup struct {
	spec     string
	files    []string
	options  []gateway.Option
	backend  http.HandlerFunc // default: 200 with the body "ok"
	upstream string           // in place of a back end of the rig's own
	timeouts server.Timeouts
	realTime bool
}

type rig struct {
	testing.TB
	address, path string
	clock         *vclock.Clock
	engine        *engine.Engine
	server        *server.Server
	backend       *httptest.Server
	log           *Buffer

	mu   sync.Mutex
	seen []seen
}

// seen is a request as the back end got it.
type seen struct {
	*http.Request
	body string
}

func (l lane) start(s setup) *rig { return start(l.T, l.fast, s) }

func start(t testing.TB, fast bool, s setup) *rig {
	t.Helper()
	g := &rig{TB: t, clock: vclock.New(epoch), log: &Buffer{}}
	if !strings.HasPrefix(s.spec, "openapi") {
		s.spec = Header + s.spec
	}
	g.path = Project(t, append([]string{"swagger.yaml", s.spec}, s.files...)...)
	if s.upstream == "" {
		g.backend = httptest.NewServer(g.record(s.backend))
		t.Cleanup(g.backend.Close)
		s.upstream = g.backend.URL
	}
	config := &compile.Config{Upstream: s.upstream, Logger: slog.New(slog.NewTextHandler(g.log, nil))}
	if !s.realTime {
		config.Clock = g.clock
	}
	for _, option := range s.options {
		option(config)
	}
	g.engine = engine.New(g.path, config)
	_, err := g.engine.Load()
	Must(t, err)
	listener, served := Listen(t), make(chan error, 1)
	g.address, g.server = listener.Addr().String(), server.New(g.engine, server.Options{Timeouts: s.timeouts, FastLane: fast})
	go func() { served <- g.server.Serve(listener) }()
	t.Cleanup(func() {
		over, cancel := context.WithCancel(context.Background())
		cancel()
		g.server.Drain(over)
		Must(t, <-served)
	})
	return g
}

// record notes each request. It reads the body only for the default back end.
func (g *rig) record(backend http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var body []byte
		if backend == nil {
			body, _ = io.ReadAll(r.Body)
		}
		g.mu.Lock()
		g.seen = append(g.seen, seen{r.Clone(context.Background()), string(body)})
		g.mu.Unlock()
		if backend != nil {
			backend(w, r)
		} else {
			fmt.Fprint(w, "ok")
		}
	}
}

func (g *rig) requests() []seen {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.seen)
}

func (g *rig) last() seen {
	g.Helper()
	all := g.requests()
	if len(all) == 0 {
		g.Fatal("the back end saw nothing")
	}
	return all[len(all)-1]
}

func (g *rig) targets() string {
	var targets []string
	for _, r := range g.requests() {
		targets = append(targets, r.RequestURI)
	}
	return strings.Join(targets, " ")
}

func (g *rig) reload(spec string) error {
	Write(g, g.path, Header+spec)
	_, err := g.engine.Load()
	return err
}

func (g *rig) waitFor(waiting int64) {
	g.Helper()
	Eventually(g, fmt.Sprint(waiting, " requests wait"), func() bool { return g.engine.Room.Waiting() == waiting })
}

// client is one connection, on which a test writes bytes of its own.
type client struct {
	testing.TB
	net.Conn
	reader *bufio.Reader
}

func (g *rig) dial() *client {
	g.Helper()
	conn, err := net.Dial("tcp", g.address)
	Must(g, err)
	g.Cleanup(func() { conn.Close() })
	Must(g, conn.SetDeadline(time.Now().Add(Patience)))
	return &client{g.TB, conn, bufio.NewReader(conn)}
}

func (c *client) write(text string) *client {
	c.Helper()
	_, err := io.WriteString(c.Conn, text)
	Must(c, err)
	return c
}

// message writes a request. line is "/path" or "METHOD /path"; a last part that
// starts with = is the body, and the others are headers.
func message(line string, parts ...string) string {
	if strings.HasPrefix(line, "/") {
		line = "GET " + line
	}
	head, body := line+" HTTP/1.1\r\nHost: gateway\r\n", ""
	for _, part := range parts {
		if content, isBody := strings.CutPrefix(part, "="); isBody {
			body, part = content, fmt.Sprint("Content-Length: ", len(content))
		}
		head += part + "\r\n"
	}
	return head + "\r\n" + body
}

type answer struct {
	status  int
	header  http.Header
	trailer http.Header
	body    string
}

func (c *client) read(method ...string) answer {
	c.Helper()
	response, err := http.ReadResponse(c.reader, &http.Request{Method: append(method, http.MethodGet)[0]})
	Must(c, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	Must(c, err)
	return answer{response.StatusCode, response.Header, response.Trailer, string(body)}
}

// rest reads until the gateway closes the connection.
func (c *client) rest() string {
	c.Helper()
	data, err := io.ReadAll(c.reader)
	if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // ReadAll does not wrap
		c.Fatalf("the connection stayed open after %q", data)
	}
	return string(data)
}

// begin sends a request on a new connection, and does not wait for the answer.
func (g *rig) begin(line string, parts ...string) *client {
	g.Helper()
	return g.dial().write(message(line, parts...))
}

func (g *rig) send(line string, parts ...string) answer {
	g.Helper()
	c := g.begin(line, parts...)
	defer c.Close()
	return c.read(strings.Fields(message(line))[0])
}

// expect runs steps and compares the statuses. A step is a time to let go by,
// or a request's line and parts with | between them.
func (g *rig) expect(want string, steps ...string) {
	g.Helper()
	var got []string
	for _, step := range steps {
		if d, err := time.ParseDuration(step); err == nil {
			g.clock.Advance(d)
			continue
		}
		parts := strings.Split(step, "|")
		got = append(got, fmt.Sprint(g.send(parts[0], parts[1:]...).status))
	}
	Equal(g, fmt.Sprint("statuses of ", steps), strings.Join(got, " "), want)
}

const (
	catchAll = "paths:\n  /: {x-swagger-router-handle-subpaths: true, get: {}, post: {}, put: {}, delete: {}}\n"
	arrest   = "provider: volos-spikearrest-memory"
)

// hello is a spec whose path /hello applies a spike arrest named sa.
func hello(options, entry string) string {
	return "x-a127-services:\n  sa: {" + arrest + ", options: {" + options + "}}\n" +
		"paths:\n  /hello: {x-a127-apply: {sa: {" + entry + "}}, get: {}, post: {}}\n"
}
