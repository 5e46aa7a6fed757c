package simulate

import (
	"net/http"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// This file stands in for the target.

var modelTimeout = pipeline.NewFault("GatewayTimeout", http.StatusGatewayTimeout, "The back end did not answer in time")

// forward ends an admitted request: at once, or when the model back end answers.
func (f *inFlight) forward() {
	if f.sim.Model == nil {
		f.respond(f.loggedStatus())
		return
	}
	name := ""
	if upstream := f.exchange.Operation.Upstream; upstream != nil {
		name = upstream.Name
	}
	if !f.sim.backend(name).send(f.exchange.Operation.SimulatedTimeout, f.modelAnswered) {
		f.exchange.Status = http.StatusServiceUnavailable
		f.respond(http.StatusServiceUnavailable)
	}
}

func (f *inFlight) modelAnswered(latency time.Duration, timedOut bool) {
	f.exchange.UpstreamTime = latency
	if timedOut {
		f.exchange.Fail(modelTimeout)
		f.finish()
		return
	}
	switch status := f.loggedStatus(); status {
	case pipeline.StatusGone, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		f.respond(http.StatusOK) // the model, and not the log, says when the back end is overloaded
	default:
		f.respond(status)
	}
}

// loggedStatus is success unless the log says otherwise. A logged 429 is taken
// for a limit's refusal, and not for the target's answer.
func (f *inFlight) loggedStatus() int {
	status := f.request.Status
	if status < http.StatusOK || status == http.StatusTooManyRequests {
		return http.StatusOK
	}
	return status
}

// respond gives the target's response to the policies that want it, and ends the request.
func (f *inFlight) respond(status int) {
	f.exchange.ResponseBegan(status, "")
	for _, recorder := range f.exchange.Recorders() {
		if recorder.Head(status, nil) >= 0 {
			recorder.Done(&services.Response{Status: status})
		} else {
			recorder.Done(nil)
		}
	}
	f.finish()
}

// timedOut says whether the model back end did not answer a request in time.
func timedOut(x *pipeline.Exchange) bool { return x.Fault == modelTimeout }
