//go:build unix

package cli_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/sluice-gateway/sluice/gateway/cli"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestBlockedLogsHoldUpNeitherServingNorStopping(t *testing.T) {
	t.Parallel()
	path := Project(t, "swagger.yaml", hello("rate: 1pm, dryRun: true"))
	fifo := path + ".fifo"
	Must(t, syscall.Mkfifo(fifo, 0o600))
	unread, blocked := io.Pipe()
	defer func() { Must(t, unread.Close()) }()
	address := FreeAddress(t)
	args := []string{"serve", path, "--listen", address, "--upstream", "http://" + FreeAddress(t), "--access-log", fifo}
	ctx, stop := context.WithCancel(t.Context())
	status := make(chan int)
	go func() { status <- cli.Run(ctx, args, blocked, blocked) }()
	Eventually(t, "it listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	Equal(t, "statuses", Statuses(t, 2, "http://"+address+"/hello"), "502 502")
	stop()
	Equal(t, "exit status", <-status, 0)
	lines, err := os.ReadFile(fifo)
	Must(t, err)
	Equal(t, "lines for a late reader", strings.Count(string(lines), `"status":502`), 2)
}

// lastStatus sends requests on a connection, and returns the status of the last response.
func lastStatus(t *testing.T, conn net.Conn, requests string) (status int) {
	t.Helper()
	defer conn.Close()
	_, err := io.WriteString(conn, requests)
	Must(t, err)
	reader := bufio.NewReader(conn)
	for {
		response, err := http.ReadResponse(reader, nil)
		if err != nil {
			return status
		}
		status = response.StatusCode
		_, _ = io.Copy(io.Discard, response.Body) // a reset ends it too
		response.Body.Close()
	}
}

func TestRejectedRequestsAreCountedAndLogged(t *testing.T) {
	t.Parallel()
	const start = "GET /hello HTTP/1.1\r\nHost: a\r\n"
	rejected := map[int]string{
		400: start + "no colon\r\n\r\n",
		417: start + "Expect: more\r\n\r\n",
		431: start + "Cookie: " + strings.Repeat("x", 10_000) + "\r\n\r\n",
		501: start + "Transfer-Encoding: gzip\r\n\r\n",
		505: "GET /hello HTTP/3.0\r\nHost: a\r\n\r\n",
	}
	certificate, key := Certificate(t, "gateway")
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(certificate))
	for name, flags := range map[string][]string{
		"fast lane": nil,
		"net/http":  {"--fast-lane=false"},
		"TLS":       {"--tls-cert", Project(t, "cert", certificate), "--tls-key", Project(t, "key", key)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := Project(t, "swagger.yaml", hello("enabled: false"))
			log := path + ".log"
			p := serve(t, path, append(flags, "--max-head=1000", "--access-log", log)...)
			scheme, address, _ := strings.Cut(p.URL, "://")
			for status, request := range rejected {
				conn, err := net.Dial("tcp", address)
				Must(t, err)
				if scheme == "https" {
					conn = tls.Client(conn, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"})
				}
				Equal(t, "status", lastStatus(t, conn, start+"\r\n"+request), status)
				_, metrics := Get(t, p.Admin+"/metrics")
				Contains(t, metrics, fmt.Sprintf("sluice_requests_total{code=\"%d\"} 1\n", status))
			}
			var lines []byte
			Eventually(t, "each request has a line", func() bool {
				lines, _ = os.ReadFile(log)
				return strings.Count(string(lines), "\n") == 2*len(rejected)
			})
			Contains(t, string(lines), `"method":"","path":"","status":431`, `"fault":"HeadTooLarge"`)
			report := &Buffer{}
			args := []string{"simulate", path, "--log", log, "--json"}
			Equal(t, "exit status", cli.Run(t.Context(), args, report, report), 0)
			Contains(t, report.String(), `"requests": 5,`, `"skipped": 0`)
		})
	}
}
