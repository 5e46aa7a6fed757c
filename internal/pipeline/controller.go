package pipeline

import (
	"slices"

	"github.com/sluice-gateway/sluice/services"
)

// Override is what a controller gives in place of a service's key and weight.
type Override struct {
	Key    string
	Weight int64
}

// Controller is an admitted request as a controller acts on it.
type Controller struct {
	Exchange *Exchange
	// Wait runs a function that blocks while the request is in a queue.
	Wait func(await func())
}

// Apply applies a service, and waits if it says so. It returns the fault that
// refused the request, or nil.
func (c Controller) Apply(step *Step, override Override) *services.Fault {
	x := c.Exchange
	header := slices.Clone(x.Reply.Header)
	state := c.run(step, override)
	x.State = Admitted
	x.startTargetClock()
	switch state {
	case Gone:
		x.Results.refund()
		return clientGone
	case Answered:
		// The controller decides what a refusal means. Refuse makes the reply again.
		x.Reply = Reply{Header: header}
		x.AnsweredBy = nil
		return x.Fault
	default:
		return nil
	}
}

// run runs the step, and refunds no earlier one if it refuses.
func (c Controller) run(step *Step, override Override) State {
	x := c.Exchange
	refunds := x.Results.suspendRefunds()
	x.State = Running
	x.timeMayPass = true
	x.inController = true
	x.record(AppliedInCode, step.Name, "true")
	runStep(x, step, override)
	if x.State == Waiting {
		c.Wait(x.awaitVerdict)
	}
	x.Results.restoreRefunds(refunds)
	return x.State
}

// Refuse sets the Reply to a fault that the controller wants to answer with.
func (c Controller) Refuse(fault *services.Fault) {
	x := c.Exchange
	for i := range slices.Backward(x.Results) {
		if result := &x.Results[i]; result.Fault == fault {
			x.Reply.Header = append(x.Reply.Header, result.header...)
			x.refuse(result.Step, fault, result.RetryAfter)
			return
		}
	}
	x.State = Running // so that Fail refunds
	x.Fail(fault)
}
