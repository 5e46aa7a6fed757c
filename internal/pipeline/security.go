package pipeline

import (
	"net/http"

	"github.com/sluice-gateway/sluice/services"
)

// attempt is one service's verdict on a credential.
type attempt struct {
	result  Result
	verdict services.Verdict
}

// authenticate lets the request in by the first alternative that it meets.
// Only that alternative's variables are set.
func authenticate(x *Exchange, step *Step) {
	var (
		buffer     [2]attempt // enough for most alternatives, with no allocation
		worst      attempt
		challenges []services.Field
	)
	for _, alternative := range step.AnyOf {
		attempts, met := tryAlternative(x, alternative, buffer[:0])
		if met {
			for i := range attempts {
				commit(x, &attempts[i])
			}
			return
		}
		for i := range attempts {
			x.keepObserver(&attempts[i].verdict)
		}
		failure := &attempts[len(attempts)-1]
		challenges = append(challenges, failure.verdict.Header...)
		if rank(failure.verdict.Fault) > rank(worst.verdict.Fault) {
			worst = *failure
		}
	}
	if worst.verdict.Fault.Status == http.StatusUnauthorized {
		worst.verdict.Header = challenges
	}
	commit(x, &worst)
}

// tryAlternative appends each service's attempt. If the alternative is not met,
// the last attempt is the one that failed.
func tryAlternative(x *Exchange, steps []*Step, attempts []attempt) (_ []attempt, met bool) {
	for _, step := range steps {
		a := attempt{result: Result{Step: step}}
		applies := false
		if step.Policy == nil {
			a.verdict = step.Check(x)
		} else {
			applies = judge(x, &a.result, &a.verdict, Override{})
		}
		if a.verdict.Fault != nil && step.enforces() {
			return append(attempts, a), false
		}
		if applies {
			attempts = append(attempts, a)
		}
	}
	return attempts, true
}

// keepObserver keeps the Observer of a verdict that may never be acted on.
func (x *Exchange) keepObserver(verdict *services.Verdict) {
	x.keepCallbacks(&services.Verdict{Observer: verdict.Observer})
	verdict.Observer = nil
}

func commit(x *Exchange, a *attempt) {
	x.Results = append(x.Results, a.result)
	actOn(x, x.Results.last(), &a.verdict)
}

// rank orders failures by how much they tell the client: a valid credential
// without the scope, then a fault of ours, then no valid credential.
func rank(fault *services.Fault) int {
	switch {
	case fault == nil:
		return 0
	case fault.Status == http.StatusForbidden:
		return 3
	case fault.Status != http.StatusUnauthorized:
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
