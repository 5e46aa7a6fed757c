// Package upstream is the one place that knows back ends: their addresses and
// health, the connections to them, what is in flight, what they are sent, and
// when a request may be sent again. Every transport forwards through it.
//
// An engine gives each plan that it loads to a Pool. A transport then uses one
// Forward for each request:
//
//	if !forward.Begin(x) {
//		return // x holds the refusal
//	}
//	defer forward.End()
//	response, err := forward.RoundTrip(request)
//
// A transport that writes HTTP/1.1 itself calls TakeIdle, Dial and TryNext in
// place of RoundTrip.
package upstream

import (
	"errors"
	"net"
	"net/http"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// MaxResponseHead is the size of the largest head that an upstream may send.
const MaxResponseHead = 64 << 10

// MayResend says whether a request may be sent once more after a connection that
// had been idle turned out to be closed. The upstream may have seen it, so it
// must be safe and have no body. net/http follows the same rule.
func MayResend(x *pipeline.Exchange) bool {
	switch x.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return !x.HasBody
	}
	return false
}

// Fault returns the fault for an upstream that failed or timed out.
func Fault(err error) *services.Fault {
	fault := pipeline.NewFault("BadGateway", http.StatusBadGateway, "The back end could not be reached or gave no valid answer")
	if isTimeout(err) {
		fault = pipeline.NewFault("GatewayTimeout", http.StatusGatewayTimeout, "The back end did not answer in time")
	}
	fault.Cause = err
	return fault
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}
