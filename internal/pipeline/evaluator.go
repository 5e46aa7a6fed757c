package pipeline

import (
	"github.com/sluice-gateway/sluice/services"
)

// evaluator works out all that depends on a request's headers and body. There
// are three: live reads the request, recording also notes each answer for the
// access log, and replay takes the answers from such a log.
type evaluator interface {
	isPreflight(x *Exchange) bool
	hasUnsafeOverride(x *Exchange) bool
	isExempt(x *Exchange, step *Step) (bool, error)
	// value reads a variable or calls a helper.
	value(x *Exchange, v *Value) (string, error)
	// policy returns the policy that judges the request at a step.
	policy(step *Step) services.Policy
	// check runs a step that is not a service.
	check(x *Exchange, step *Step)
	// unavailable is told of a part of the request that a log would not hold.
	unavailable(what string)
}

// live is the evaluator of a real request.
type live struct{}

func (live) isPreflight(x *Exchange) bool {
	return x.Request.Header("Origin") != "" && x.Request.Header("Access-Control-Request-Method") != ""
}

func (live) hasUnsafeOverride(x *Exchange) bool { return hasUnsafeOverride(x) }

func (live) isExempt(x *Exchange, step *Step) (bool, error) {
	value, err := step.Exempt.Value.Resolve(&x.Request)
	if err != nil {
		return false, err
	}
	return step.Exempt.covers(value), nil
}

func (live) value(x *Exchange, v *Value) (string, error) {
	if v.Helper != nil {
		x.timeMayPass = true
	}
	failedReads := x.view.failedReads
	text, err := v.read(&x.Request)
	if x.view.failedReads > failedReads {
		err = x.view.bodyFault
	}
	if x.view.ambiguity != nil {
		err = x.view.ambiguity
	}
	return text, err
}

func (live) policy(step *Step) services.Policy { return step.Policy }

func (live) check(x *Exchange, step *Step) { runCheck(x, step) }

func (live) unavailable(string) {}
