// Package rejection counts the requests that never reach the pipeline.
package rejection

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"slices"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// Count tells the metrics and the access log of a request that a transport
// has answered without the pipeline, because of its head. It has no method or path.
func Count(e *engine.Engine, peer net.Addr, status int) {
	generation := e.Acquire()
	if generation == nil {
		return
	}
	defer generation.Release()
	var arrival pipeline.Arrival
	if address, ok := pipeline.ParseAddress(peer.String()); ok {
		arrival.Peer = address
		arrival.PeerText = address.String()
	}
	var x pipeline.Exchange
	x.Begin(generation.Plan, noRequest{}, &arrival)
	x.State = pipeline.Answered
	x.Fault = faultOf(status)
	x.Status = status
	x.Finish()
}

// noRequest is the pipeline.Wire of a request that could not be read.
type noRequest struct{}

func (noRequest) Header(string, int) (string, bool) { return "", false }
func (noRequest) HeaderRepeats(string) []string     { return nil }
func (noRequest) Body(int64) ([]byte, error)        { return nil, nil }
func (noRequest) Context() context.Context          { return context.Background() }

// faultOf names an answer of net/http's own for the access log.
func faultOf(status int) *services.Fault {
	if status == pipeline.HeadTooLarge.Status {
		return pipeline.HeadTooLarge
	}
	return pipeline.NewFault("InvalidRequest", status, http.StatusText(status))
}

// IsPlainHTTP says whether a TLS handshake has failed on a plain request, which gets a 400.
func IsPlainHTTP(err error) bool {
	record, ok := errors.AsType[tls.RecordHeaderError](err)
	starts := []string{"GET /", "HEAD ", "POST ", "PUT /", "OPTIO"}
	return ok && record.Conn != nil && slices.Contains(starts, string(record.RecordHeader[:]))
}
