package pipeline

import (
	"strconv"

	"github.com/sluice-gateway/sluice/services"
)

// check runs a step that is not a service: security or validation.
func (x *Exchange) check(step *Step) {
	name := "refused:" + step.Name
	switch {
	case x.Replay != nil:
		// A log holds no credentials and no body, only what was decided on them.
		if status, ok := x.Replay.Value(name); ok {
			code, _ := strconv.Atoi(status)
			x.stop(step, &services.Fault{Name: "Logged", Family: family, Status: code, Message: "refused in the log"}, 0)
		}
	case step.AnyOf != nil:
		x.authenticate(step)
	default:
		x.slow = true
		if v := step.Check(x); v.Fault != nil {
			x.stop(step, v.Fault, 0)
		}
	}
	if x.State == Answered {
		x.record(name, strconv.Itoa(x.Reply.Status))
	}
}

// attempt is one service's verdict on a credential.
type attempt struct {
	result  Result
	verdict services.Verdict
}

// authenticate lets the request in by the first alternative that it meets.
// Only that alternative's variables are set.
func (x *Exchange) authenticate(step *Step) {
	var (
		room       [2]attempt
		failure    attempt
		challenges []services.Field
	)
alternatives:
	for _, all := range step.AnyOf {
		met := room[:0]
		for _, one := range all {
			a, applies := attempt{result: Result{Step: one}}, true
			if one.Policy == nil {
				a.verdict = one.Check(x)
			} else {
				applies = x.judge(&a.result, &a.verdict, Override{})
			}
			if a.verdict.Fault != nil && !one.DryRun && !one.Continue {
				if challenges = append(challenges, a.verdict.Header...); rank(a.verdict.Fault) > rank(failure.verdict.Fault) {
					failure = a
				}
				continue alternatives
			}
			if applies && one.Policy != nil {
				met = append(met, a)
			}
		}
		for i := range met {
			x.commit(&met[i])
		}
		return
	}
	if failure.verdict.Fault.Status == 401 {
		failure.verdict.Header = challenges
	}
	x.commit(&failure)
}

func (x *Exchange) commit(a *attempt) {
	x.Results = append(x.Results, a.result)
	x.settle(&x.Results[len(x.Results)-1], &a.verdict)
}

// rank orders failures by how much they tell the client: a valid credential
// without the scope, then a fault of ours, then no valid credential.
func rank(fault *services.Fault) int {
	switch {
	case fault == nil:
		return 0
	case fault.Status == 403:
		return 3
	case fault.Status != 401:
		return 2
	}
	return 1
}

// Presence returns a step that asks only that a credential be there. It stands
// for a definition that the upstream enforces where another alternative is the
// gateway's, which a request with no credential at all would otherwise get round.
func Presence(name, variable string) *Step {
	return &Step{Name: name, Check: func(x *Exchange) services.Verdict {
		if x.Request.Var(variable) == "" {
			return services.Verdict{Fault: missingCredentials}
		}
		return services.Verdict{}
	}}
}

var missingCredentials = &services.Fault{
	Name: "MissingCredentials", Family: "policies.security", Status: 401, Message: "Credentials are required",
}
