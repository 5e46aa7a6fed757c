package relay

import (
	"context"
	"io"
	"log/slog"
	"net/url"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
	"github.com/sluice-gateway/sluice/internal/transport/upstream"
)

// On loopback a socket takes all of a relay's largest upload at once, so only a
// call that is made directly can be cut short.
func TestCallKeepsAnAnswerThatCutsItsUploadShort(t *testing.T) {
	for _, answer := range []string{"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n", ""} {
		listener := Listen(t)
		forward := beginForward(t, listener.Addr().String())
		toUpstream, err := forward.Dial(t.Context())
		Must(t, err)
		accepted, err := listener.Accept()
		Must(t, err)
		go func() {
			defer accepted.Close()
			_, _ = accepted.Read(make([]byte, 1))
			_, _ = io.WriteString(accepted, answer)
		}()

		var call upstreamCall
		call.upstreamCallState = upstreamCallState{
			client:   patientClient{},
			conn:     toUpstream,
			request:  make([]byte, 32<<20),
			timeout:  time.Minute,
			isUpload: true,
		}
		err = call.send(socket.Now())
		Equal(t, "it failed", err != nil, answer == "")
		Equal(t, "it was cut short", call.cutShort, true)
		if err == nil {
			Equal(t, "the answer", string(call.firstBytes()), answer)
		}
		call.releaseConn(true, socket.Now())
		Equal(t, "the connection that is kept", forward.TakeIdle(socket.Now()), nil)
	}
}

type patientClient struct{}

func (patientClient) Context() context.Context { return context.Background() }
func (patientClient) HasLeft() bool            { return false }
func (patientClient) Send(*Part) bool          { return true }

// beginForward returns a request that is in flight to an upstream at the host.
func beginForward(t *testing.T, host string) *upstream.Forward {
	instance := &pipeline.Instance{URL: &url.URL{Scheme: "http", Host: host}, Host: host}
	config := &pipeline.Upstream{Instances: []*pipeline.Instance{instance}, Timeout: time.Minute, IdleTimeout: time.Minute}
	x := &pipeline.Exchange{}
	x.Operation = &pipeline.Operation{Upstream: config}
	pool := upstream.NewPool()
	t.Cleanup(pool.Close)
	pool.Update(&pipeline.Plan{Operations: []*pipeline.Operation{x.Operation}, Log: slog.New(slog.DiscardHandler)})
	forward := &upstream.Forward{}
	Equal(t, "admitted", forward.Begin(x), true)
	t.Cleanup(forward.End)
	return forward
}
