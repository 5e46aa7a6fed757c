package pipeline

import (
	"slices"

	"github.com/sluice-gateway/sluice/services"
)

// AppliedInCode and a service's name is the value that an Exchange records when
// a controller applies that service.
const AppliedInCode = "code:"

// Override is what a controller gives in place of a service's key and weight.
type Override struct {
	Key    string
	Weight int64
}

// ApplyNamed applies a service from a controller, and waits if it says so. It
// returns the fault that refused the request, or nil.
func (x *Exchange) ApplyNamed(step *Step, override Override, wait func(await func())) *services.Fault {
	// The controller decides what a refusal means, so nothing is refunded yet.
	earlier := x.Results
	refunds := make([]func(), len(earlier))
	for i := range earlier {
		refunds[i], earlier[i].refund = earlier[i].refund, nil
	}
	x.State, x.slow, x.inCode = Running, true, true
	x.record(AppliedInCode+step.Name, "true")
	header := slices.Clone(x.Reply.Header)
	if x.apply(step, override); x.State == Waiting {
		wait(x.await)
	}
	for i, refund := range refunds {
		x.Results[i].refund = refund
	}
	state := x.State
	x.State = Admitted
	switch state {
	case Gone:
		x.refund()
		return clientGone
	case Answered:
		x.Reply, x.Stopper = Reply{Header: header}, nil // Refuse makes it again
		return x.Fault
	default:
		return nil
	}
}

// Refuse sets Reply to a fault that a controller wants to answer with.
func (x *Exchange) Refuse(fault *services.Fault) {
	for i := len(x.Results) - 1; i >= 0; i-- {
		if r := &x.Results[i]; r.Fault == fault {
			x.Reply.Header = append(x.Reply.Header, r.header...)
			x.stop(r.Step, fault, r.RetryAfter)
			return
		}
	}
	x.State = Running
	x.Fail(fault)
}
