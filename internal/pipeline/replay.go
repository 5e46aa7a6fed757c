package pipeline

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/sluice-gateway/sluice/services"
)

// Replay is a line of an access log. It stands in for the parts of the request
// that the log does not hold.
type Replay struct {
	// Recorded says that the log is Sluice's own, which has Values.
	Recorded bool
	Values   Values
	// Unavailable is told of what a policy reads and the log cannot give.
	Unavailable func(what string)
}

// Values are the recorded values of a line, by their whole names.
type Values []services.Field

// Get returns the value with the name.
func (vs Values) Get(name string) (string, bool) {
	for _, field := range vs {
		if field.Name == name {
			return field.Value, true
		}
	}
	return "", false
}

// UseReplay makes a request that has just begun one from a log.
func (x *Exchange) UseReplay(r *Replay) { x.evaluator = r }

func (r *Replay) isPreflight(*Exchange) bool {
	if !r.Recorded {
		return true // another server's log does not say, but nearly every OPTIONS is one
	}
	_, preflight := r.Values.Get(preflightName)
	return preflight
}

func (r *Replay) hasUnsafeOverride(x *Exchange) bool {
	_, logged := r.Values.Get(overrideName)
	return logged || hasUnsafeOverride(x)
}

func (r *Replay) isExempt(x *Exchange, step *Step) (bool, error) {
	if exempt, ok := r.Values.Get(exemptPrefix + step.Name); ok {
		return exempt == "true", nil
	}
	return live{}.isExempt(x, step)
}

func (r *Replay) value(x *Exchange, v *Value) (string, error) {
	if name, failed := r.Values.Get(failedPrefix + v.Name); failed {
		if name == ambiguousRequestName {
			x.view.ambiguity = NewFault(name, http.StatusBadRequest, "ambiguous in the log")
			return "", x.view.ambiguity
		}
		fault := NewFault(name, http.StatusInternalServerError, "failed in the log")
		fault.Cause = errors.New(v.Name)
		return "", fault
	}
	if text, ok := r.Values.Get(v.recordedPrefix() + v.Name); ok && v.Role != Hidden {
		return text, nil
	}
	return live{}.value(x, v)
}

// policy replaces a cache by what the log says that it did, since Sluice's own
// log has neither the query nor the answers.
func (r *Replay) policy(step *Step) services.Policy {
	if !step.Answers || !r.Recorded {
		return step.Policy
	}
	_, hit := r.Values.Get(answeredPrefix + step.Name)
	return loggedCache{hit: hit}
}

// check repeats what was decided, since a log holds no credentials and no body.
func (r *Replay) check(x *Exchange, step *Step) {
	if text, refused := r.Values.Get(refusedPrefix + step.Name); refused {
		status, _ := strconv.Atoi(text) // the fault's style turns a bad status into 500
		x.refuse(step, NewFault("Logged", status, "refused in the log"), 0)
	}
}

func (r *Replay) unavailable(what string) {
	if what == theQuery && !r.Recorded {
		return // only Sluice's own log leaves it out
	}
	r.Unavailable(what)
}

type loggedCache struct{ hit bool }

func (c loggedCache) Apply(*services.Call) services.Verdict {
	if c.hit {
		return services.Verdict{Response: &services.Response{Status: http.StatusOK}}
	}
	return services.Verdict{}
}

func (loggedCache) Describe() string { return "answers as the log says" }
