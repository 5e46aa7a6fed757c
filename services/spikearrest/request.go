package spikearrest

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

// The reasons for a refusal. The simulator adds " in 11 s" or the like.
const (
	reasonTooSoon     = "the next slot opens"
	reasonWindowFull  = "the window is full, and has room"
	reasonOverweight  = "its weight is above the whole allowance; it is told to retry"
	reasonBufferFull  = "the buffer is full, and a place opens"
	reasonWaitTooLong = "the wait would be longer than maxWait: its slot is"
	reasonEvicted     = "it lost its place to other clients' turns; the next slot opens"
	reasonOutranked   = "it lost its place to a request of higher priority; the next slot opens"
	reasonExpired     = "its wait reached maxWait; the next slot opens"
	reasonClosed      = "the limiter was closed while it waited; the next slot opens"
)

// request is one request before the limiter.
type request struct {
	demand
	key             string
	class           waitqueue.Class // its rank in the buffer
	site            string          // where the policy is applied
	fault           *services.Fault // the ready-made violation for this rate, or nil
	canWait         bool
	resume          func(services.Verdict)
	inFlight        bool // its weight is counted in remoteState.inFlight
	rateFromRequest bool
}

// refuse makes v, whose usage has been read, a refusal.
func (req *request) refuse(v *services.Verdict, retryAfter int64) {
	v.Fault = req.fault
	if v.Fault == nil {
		v.Fault = violation(req.rate)
	}
	v.Reason = reasonTooSoon
	if req.sliding {
		v.Reason = reasonWindowFull
	}
	v.RetryAfter = time.Duration(max(retryAfter, 1))

	usage := &v.Usage
	usage.Limit = req.rate.Allow
	usage.Window = req.rate.Per
	usage.Exceeded = max(1, req.weight-usage.Remaining)
	usage.Remaining = 0
	usage.Reset = v.RetryAfter
}

// outranks says whether the request has a higher priority than one that waits.
func (req *request) outranks(w *waiter) bool { return req.class.Priority > w.class.Priority }

// reasonToEvict says why the victim must make room for the request.
func (req *request) reasonToEvict(victim *waiter) string {
	if req.outranks(victim) {
		return reasonOutranked
	}
	return reasonEvicted
}

// refuseOverweight refuses a weight that is above the whole allowance.
func (req *request) refuseOverweight(v *services.Verdict) {
	req.refuse(v, int64(req.rate.Per))
	v.Reason = reasonOverweight
}
