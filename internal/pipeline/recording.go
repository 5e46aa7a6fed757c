package pipeline

import (
	"strconv"

	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

// The names of recorded values. They are part of the access log's format. A
// prefix is followed by the name of a step, a variable or a helper.
const (
	preflightName  = "preflight"
	overrideName   = "method-override"
	keyPrefix      = "key:"
	failedPrefix   = "failed:"
	exemptPrefix   = "exempt:"
	refusedPrefix  = "refused:"
	answeredPrefix = "answered:"
	// AppliedInCode is the prefix for a service that a controller applied.
	AppliedInCode = "code:"
)

// Values are what the access log needs for a request to be replayed.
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

// record notes a value, if the plan records them. The first of a name counts.
func (x *Exchange) record(name, value string) {
	if x.Plan.Mask == nil {
		return
	}
	if _, known := x.Values.Get(name); !known {
		x.Values = append(x.Values, services.Field{Name: name, Value: value})
	}
}

// recording is the evaluator of a real request that goes into an access log.
type recording struct{ live }

func (r recording) isPreflight(x *Exchange) bool {
	preflight := r.live.isPreflight(x)
	if preflight {
		x.record(preflightName, "true")
	}
	return preflight
}

func (r recording) hasUnsafeOverride(x *Exchange) bool {
	unsafe := r.live.hasUnsafeOverride(x)
	if unsafe {
		x.record(overrideName, "true")
	}
	return unsafe
}

func (r recording) isExempt(x *Exchange, step *Step) (bool, error) {
	exempt, err := r.live.isExempt(x, step)
	if err == nil {
		x.record(exemptPrefix+step.Name, strconv.FormatBool(exempt))
	}
	return exempt, err
}

func (r recording) value(x *Exchange, v *Value) (string, error) {
	text, err := r.live.value(x, v)
	switch {
	case err != nil:
		x.record(failedPrefix+v.Name, services.FaultOf(err).Name)
	case v.Role == Hidden:
	case v.Role == Key && text != "" && text != services.DefaultKey:
		x.record(v.recordedName(), x.Plan.Mask(text))
	default:
		x.record(v.recordedName(), words.Clip(text))
	}
	return text, err
}

func (r recording) check(x *Exchange, step *Step) {
	r.live.check(x, step)
	if x.State == Answered {
		x.record(refusedPrefix+step.Name, strconv.Itoa(x.Reply.Status))
	}
}

func (v *Value) recordedName() string {
	if v.Role == Key {
		return keyPrefix + v.Name
	}
	return v.Name
}
