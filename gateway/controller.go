package gateway

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
	"github.com/sluice-gateway/sluice/services"
)

// RequestOf returns the gateway's view of the request that a controller or a
// wrapped handler is serving, with its variables. It is valid until the handler
// returns, and nil for a request that did not come through a gateway.
func RequestOf(r *http.Request) *helpers.Request {
	if call := nethttp.CallOf(r); call != nil {
		return &call.Exchange.Request
	}
	return nil
}

// Override replaces a service's options for one call of Apply. A zero field
// leaves the service's own. Weight is treated as one that a client gave: a
// negative one is InvalidMessageWeight, and one above the limit is refused and
// changes nothing.
type Override struct {
	Key    string
	Weight int64
}

// Apply puts the request that a controller is serving before a service that the
// spec declares, and waits if that service buffers it. Any declared service but
// a cache will do. Each call counts, also where the spec applies the service too.
// If the request is refused, the error is a *services.Fault; answer it with
// WriteError.
func Apply(r *http.Request, service string, override Override) error {
	call := nethttp.CallOf(r)
	if call == nil {
		return errors.New("gateway: the request did not come through a gateway")
	}
	step := call.Exchange.Plan.ByName[service]
	if step == nil {
		return fmt.Errorf("gateway: code cannot apply %q: it must be a declared service, not a cache, "+
			"and have no mistake that check warns of", service)
	}
	if fault := call.Controller().Apply(step, pipeline.Override(override)); fault != nil {
		return fault
	}
	return nil
}

// WriteError answers as the gateway does, by its fault style and rules, and
// refunds the quota that the request has used. An error that is not a
// *services.Fault is logged, and the client gets a 500.
func WriteError(w http.ResponseWriter, r *http.Request, err error) {
	fault := services.FaultOf(err)
	call := nethttp.CallOf(r)
	if call == nil {
		http.Error(w, fault.Message, fault.Status)
		return
	}
	call.Controller().Refuse(fault)
	call.Answer(w)
}
