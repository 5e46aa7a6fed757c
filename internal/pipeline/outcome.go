package pipeline

import (
	"net/http"
	"time"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/services"
)

// outcome is what an Exchange notes for the policies that observe how it ends.
// A request that has no such policy notes only its status.
type outcome struct {
	admittedAt time.Time // zero if no target was tried
	responded  bool      // the target has begun its response
	status     int
	transfer   *Transfer
	response   *responseCopy // nil unless a settler reads the header or the body
	settling   *Step         // set while a settler is told of the end
}

// ResponseBegan is called by a transport with the head of any response. A
// WebSocket or an event stream ends there, as far as the policies care.
func (x *Exchange) ResponseBegan(status int, contentType string) {
	x.outcome.status = status // a controller may apply a policy later still
	if len(x.observers) == 0 {
		return
	}
	x.outcome.responded = x.State == Admitted
	if status == http.StatusSwitchingProtocols || httpheader.IsEventStream(contentType) {
		x.ResponseEnded()
	}
}

// ResponseEnded tells the observing policies how the request ended. A transport
// calls it before the response's last bytes leave, so that the client's next
// request finds its place free. Finish calls it too, and each policy is told once.
func (x *Exchange) ResponseEnded() {
	if len(x.observers) == 0 {
		return
	}
	result := services.Outcome{End: x.end(), Status: x.outcome.status, Time: x.Plan.Clock.Now(), Request: &x.Request}
	clientTime := x.outcome.transfer.end(result.Time)
	if result.End != services.NotForwarded {
		result.Latency = max(result.Time.Sub(x.outcome.admittedAt)-clientTime, 0)
	}
	if x.State == Answered {
		result.Status = x.Reply.Status
	} else if result.Status == 0 {
		result.Status = StatusGone
	}
	x.outcome.status = result.Status
	x.copyStoredResponse()
	for i, observer := range x.observers {
		x.observers[i] = nil
		x.outcome.settling = x.Results.stepSettledBy(observer)
		x.notify(observer, result)
	}
	x.outcome.settling = nil
	x.outcome.response.dropBody(nil)
	x.observers = x.observers[:0]
}

// notify keeps one policy's panic from leaking the others' places.
func (x *Exchange) notify(observer services.Observer, result services.Outcome) {
	defer func() {
		if cause := recover(); cause != nil {
			x.logCause(&x.Plan.gatewayStep, PanicFault(cause))
		}
	}()
	observer.Done(result)
}

func (x *Exchange) end() services.End {
	switch {
	case x.outcome.admittedAt.IsZero():
		return services.NotForwarded
	case x.outcome.responded:
		return services.TargetAnswered
	case x.State != Answered, x.Fault == SlowBody, x.Fault == BrokenBody:
		return services.ClientLeft
	}
	switch x.Fault.Status {
	case http.StatusGatewayTimeout:
		return services.TargetTimedOut
	case http.StatusBadGateway, http.StatusInternalServerError:
		return services.TargetFailed
	}
	return services.NotForwarded
}

// startTargetClock notes that the target has the request from now on.
func (x *Exchange) startTargetClock() {
	if len(x.observers) > 0 {
		x.outcome.admittedAt = x.now()
	}
}

// Discard gives back what a verdict grants, for a request that is no longer
// there to use it.
func Discard(verdict *services.Verdict, now time.Time) {
	if verdict.Observer != nil {
		verdict.Observer.Done(services.Outcome{End: services.NotForwarded, Status: StatusGone, Time: now})
	}
}
