package e2e

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/internal/transport/server"
)

// A socket's deadlines are on the system's clock, so the body trickles in real time.
func TestATrickledBodyTimesOutOnlyIfAPolicyReadsIt(t *testing.T) {
	const spec = `paths:
  /read: {post: {parameters: [{name: b, in: body, schema: {type: string}}]}}
  /forwarded: {post: {}}
`
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: spec, Timeouts: server.Timeouts{Stall: 400 * time.Millisecond}})
		for path, want := range map[string]int{"/read": 408, "/forwarded": 200} {
			t.Run(path, func(t *testing.T) {
				t.Parallel()
				conn, err := net.Dial("tcp", g.Address)
				Must(t, err)
				defer conn.Close()
				_, err = io.WriteString(conn, "POST "+path+" HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: 40\r\n\r\n")
				Must(t, err)
				go trickle(conn, `"`+strings.Repeat("x", 38)+`"`)
				response, err := http.ReadResponse(bufio.NewReader(conn), nil)
				Must(t, err)
				defer response.Body.Close()
				Equal(t, "status", response.StatusCode, want)
			})
		}
	})
}

func trickle(conn net.Conn, body string) {
	for _, b := range []byte(body) {
		time.Sleep(40 * time.Millisecond)
		if _, err := conn.Write([]byte{b}); err != nil {
			return
		}
	}
}
