// Package gatewaytest runs a whole gateway for a test: on a loopback port, with
// a virtual clock, in front of a back end that records what reaches it.
//
//	OnEachTransport(t, func(t *testing.T, transport Transport) {
//		g := Start(t, transport, Config{Spec: SpikeArrestSpec("rate: 1pm", "")})
//		g.Expect("200 429 200", "/hello", "/hello", "1m", "/hello")
//	})
//
// It imports the whole product, so only external test packages can use it.
package gatewaytest

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	"github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/internal/transport/server"
	"github.com/sluice-gateway/sluice/internal/transport/upstream"
)

// Epoch is where the virtual clock starts. It lies far ahead, so that a real
// Redis does not expire keys that were written on virtual time.
var Epoch = time.Date(2127, 1, 1, 0, 0, 0, 0, time.UTC)

// Transport says which server reads the gateway's connections.
type Transport string

// The transports.
const (
	NetHTTP Transport = "net-http"
	Fast    Transport = "fast" // hands what it does not support to net/http
)

// OnEachTransport marks t as parallel, and runs the test once for each transport.
func OnEachTransport(t *testing.T, test func(t *testing.T, transport Transport)) {
	t.Parallel()
	for _, transport := range []Transport{NetHTTP, Fast} {
		t.Run(string(transport), func(t *testing.T) { test(t, transport) })
	}
}

// Config describes a gateway. Only Spec is required.
type Config struct {
	Spec     string   // gets a Swagger 2.0 header, unless it starts with "openapi"
	Files    []string // beside the spec, as name and content in turn
	Options  []gateway.Option
	Backend  http.HandlerFunc // by default, 200 with the body "ok"
	Upstream string           // a URL to forward to in place of Backend
	Timeouts server.Timeouts
	// TLS serves HTTPS. Dial then speaks HTTP/1.1 over it, and Gateway.TLS trusts it.
	TLS      bool
	RealTime bool // leaves the gateway on the system's clock

	MaxConnections int64 // of clients; by default, what the open-file limit allows

	ProxyProtocol bool // needs gateway.WithTrustedProxies among the Options
}

// Gateway is a running gateway. Its methods fail the test that started it.
type Gateway struct {
	Address  string
	SpecPath string
	Clock    *vclock.Clock
	Engine   *engine.Engine
	Server   *server.Server
	Backend  *httptest.Server // nil with Config.Upstream
	Log      *testkit.Buffer
	TLS      *tls.Config // a client's; nil without Config.TLS

	t testing.TB

	mu        sync.Mutex
	forwarded []ForwardedRequest
}

// Start starts a gateway that runs until the test ends.
func Start(t testing.TB, transport Transport, config Config) *Gateway {
	t.Helper()
	files := append([]string{"swagger.yaml", withHeader(config.Spec)}, config.Files...)
	g := &Gateway{
		SpecPath: testkit.Project(t, files...),
		Clock:    vclock.New(Epoch),
		Log:      &testkit.Buffer{},
		t:        t,
	}
	if config.Upstream == "" {
		g.Backend = httptest.NewServer(g.record(config.Backend))
		t.Cleanup(g.Backend.Close)
		config.Upstream = g.Backend.URL
	}
	g.load(config)
	var serverTLS *tls.Config
	if config.TLS {
		serverTLS, g.TLS = tlsConfigs(t)
	}
	g.serve(server.Options{
		TLS:            serverTLS,
		Timeouts:       config.Timeouts,
		FastLane:       transport == Fast,
		ProxyProtocol:  config.ProxyProtocol,
		MaxConnections: config.MaxConnections,
	})
	return g
}

func tlsConfigs(t testing.TB) (forServer, forClient *tls.Config) {
	certificate, key := testkit.Certificate(t, "gateway")
	pair, err := tls.X509KeyPair([]byte(certificate), []byte(key))
	testkit.Must(t, err)
	trusted := x509.NewCertPool()
	trusted.AddCert(pair.Leaf)
	return &tls.Config{Certificates: []tls.Certificate{pair}}, &tls.Config{RootCAs: trusted, ServerName: "127.0.0.1"}
}

func withHeader(spec string) string {
	if strings.HasPrefix(spec, "openapi") {
		return spec
	}
	return testkit.Header + spec
}

func (g *Gateway) load(config Config) {
	g.t.Helper()
	settings := &compile.Config{
		Upstream: config.Upstream,
		Logger:   slog.New(slog.NewTextHandler(g.Log, nil)),
	}
	if !config.RealTime {
		settings.Clock = g.Clock
	}
	for _, option := range config.Options {
		option(settings)
	}
	g.Engine = engine.New(g.SpecPath, settings)
	g.Engine.Upstreams = upstream.NewPool()
	_, err := g.Engine.Load()
	testkit.Must(g.t, err)
}

func (g *Gateway) serve(options server.Options) {
	listener := testkit.Listen(g.t)
	g.Address = listener.Addr().String()
	g.Server = server.New(g.Engine, options)
	served := make(chan error, 1)
	go func() { served <- g.Server.Serve(listener) }()
	g.t.Cleanup(func() {
		expired, cancel := context.WithCancel(context.Background())
		cancel()
		g.Server.Drain(expired)
		testkit.Must(g.t, <-served)
	})
}

// Reload replaces the spec file and loads it.
func (g *Gateway) Reload(spec string) error {
	testkit.Write(g.t, g.SpecPath, withHeader(spec))
	_, err := g.Engine.Load()
	return err
}

// Waiting returns the number of requests that wait in a buffer or for a cache.
func (g *Gateway) Waiting() int64 {
	return g.Engine.WaitLimit.Waiting()
}

// AwaitWaiting returns once exactly so many requests wait.
func (g *Gateway) AwaitWaiting(count int64) {
	g.t.Helper()
	testkit.Eventually(g.t, fmt.Sprint(count, " requests wait"), func() bool { return g.Waiting() == count })
}

// AwaitLog returns once the gateway has logged the text.
func (g *Gateway) AwaitLog(text string) {
	g.t.Helper()
	testkit.Eventually(g.t, "the log says "+text, func() bool { return strings.Contains(g.Log.String(), text) })
}

// Begin sends a request on a new connection, and does not wait for the response.
// The arguments are those of RawRequest.
func (g *Gateway) Begin(line string, parts ...string) *Client {
	g.t.Helper()
	return g.Dial().Write(RawRequest(line, parts...))
}

// Dial opens a connection to the gateway.
func (g *Gateway) Dial() *Client {
	g.t.Helper()
	client := Dial(g.t, g.Address)
	if g.TLS != nil {
		client.conn = tls.Client(client.conn, g.TLS)
		client.reader.Reset(client.conn)
	}
	return client
}

// Send sends a request on a new connection, and returns the response. The
// arguments are those of RawRequest.
func (g *Gateway) Send(line string, parts ...string) Response {
	g.t.Helper()
	client := g.Begin(line, parts...)
	defer client.Close()
	if strings.HasPrefix(line, "HEAD ") {
		return client.read(http.MethodHead)
	}
	return client.Read()
}

// Expect runs the steps in order, and compares the responses' statuses with a
// list such as "200 429". A step is either a duration such as "1s", by which
// the clock advances, or the arguments of RawRequest joined by "|".
func (g *Gateway) Expect(want string, steps ...string) {
	g.t.Helper()
	var statuses []string
	for _, step := range steps {
		if duration, err := time.ParseDuration(step); err == nil {
			g.Clock.Advance(duration)
			continue
		}
		parts := strings.Split(step, "|")
		response := g.Send(parts[0], parts[1:]...)
		statuses = append(statuses, fmt.Sprint(response.Status))
	}
	testkit.Equal(g.t, fmt.Sprint("statuses of ", steps), strings.Join(statuses, " "), want)
}
