package e2e

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

// httpsBackend answers with the protocol and the request's body.
type httpsBackend struct {
	address     string
	certificate string
	handshakes  atomic.Int64
}

// startHTTPS calls offer for the server's protocols in each handshake, which an error fails.
func startHTTPS(t *testing.T, offer func(client []string) ([]string, error)) *httpsBackend {
	certificate, key := Certificate(t, "backend")
	pair, err := tls.X509KeyPair([]byte(certificate), []byte(key))
	Must(t, err)
	listener := Listen(t)
	b := &httpsBackend{address: listener.Addr().String(), certificate: certificate}
	config := &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		b.handshakes.Add(1)
		protocols, err := offer(hello.SupportedProtos)
		return &tls.Config{Certificates: []tls.Certificate{pair}, NextProtos: protocols}, err
	}}
	server := &http.Server{
		ErrorLog: log.New(io.Discard, "", 0),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			if r.URL.Path == "/close" {
				w.Header().Set("Connection", "close")
			}
			fmt.Fprint(w, r.Proto, strings.Repeat(string(body), 10))
		}),
	}
	go func() { _ = server.Serve(tls.NewListener(listener, config)) }() // until Close
	t.Cleanup(func() { Must(t, server.Close()) })
	return b
}

func (b *httpsBackend) startGateway(t *testing.T, authority string) *Gateway {
	return Start(t, Fast, Config{
		Spec:     upstreamSpec("caFile: ca.pem"),
		Files:    []string{"ca.pem", authority},
		Upstream: "https://" + b.address,
	})
}

func offering(protocols ...string) func([]string) ([]string, error) {
	return func([]string) ([]string, error) { return protocols, nil }
}

func TestHTTPSUpstreamsOfEachKindKeepTheirConnections(t *testing.T) {
	needFastLane(t)
	t.Parallel()
	refusesHTTP1 := func(client []string) ([]string, error) {
		if client[0] != "h2" {
			return nil, errors.New("only HTTP/2")
		}
		return []string{"h2"}, nil
	}
	for _, c := range []struct {
		name       string
		offer      func([]string) ([]string, error)
		want       string
		handshakes int64
	}{
		{"no ALPN", offering(), "HTTP/1.1", 1},
		{"only HTTP1", offering("http/1.1"), "HTTP/1.1", 1},
		{"both", offering("h2", "http/1.1"), "HTTP/1.1", 2},
		{"no ALPN for HTTP1", offering("h2"), "HTTP/2.0", 3},
		{"refuses HTTP1", refusesHTTP1, "HTTP/2.0", 3},
	} {
		t.Run(c.name, func(t *testing.T) {
			backend := startHTTPS(t, c.offer)
			client := backend.startGateway(t, backend.certificate).Dial()
			for _, size := range []int{1, 30000, 0, 1000} {
				body := strings.Repeat("x", size)
				got := client.Write(RawRequest("POST /", "="+body)).Read().Body
				Equal(t, fmt.Sprint("the answer to ", size, " bytes"), got, c.want+strings.Repeat(body, 10))
			}
			Equal(t, "handshakes", backend.handshakes.Load(), c.handshakes)
		})
	}
}

func TestUpstreamsCertificateIsChecked(t *testing.T) {
	t.Parallel()
	backend := startHTTPS(t, offering("h2", "http/1.1"))
	other, _ := Certificate(t, "other")
	backend.startGateway(t, other).Expect("502 502", "/", "/")
	backend.startGateway(t, backend.certificate).Expect("200", "/")
}

func TestAnOutageDoesNotMoveAnUpstreamToHTTP2(t *testing.T) {
	needFastLane(t)
	t.Parallel()
	const requests = 4
	var down atomic.Bool
	var arrived atomic.Int64
	allArrived := make(chan struct{})
	backend := startHTTPS(t, func([]string) ([]string, error) {
		if !down.Load() {
			return []string{"h2", "http/1.1"}, nil
		}
		if arrived.Add(1) == requests {
			close(allArrived)
		}
		<-allArrived
		return nil, errors.New("down")
	})
	g := backend.startGateway(t, backend.certificate)
	Equal(t, "before", g.Send("/close").Body, "HTTP/1.1")
	down.Store(true)
	var clients []*Client
	for range requests {
		clients = append(clients, g.Begin("/"))
	}
	for _, client := range clients {
		Equal(t, "during", client.Read().Status, http.StatusBadGateway)
	}
	down.Store(false)
	Equal(t, "after", g.Send("/").Body, "HTTP/1.1")
}
