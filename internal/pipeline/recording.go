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

// RecordedValue is something that the access log needs for a request to be replayed.
type RecordedValue struct {
	Prefix string // of its name in the log
	Name   string
	Text   string
	IsKey  bool // the log shows it only as a hash
}

// record notes a value, if the plan records them. The first of a name counts.
func (x *Exchange) record(prefix, name, text string) {
	x.recordValue(RecordedValue{Prefix: prefix, Name: name, Text: text})
}

func (x *Exchange) recordValue(value RecordedValue) {
	if x.Plan.Mask == nil {
		return
	}
	for i := range x.Recorded {
		if known := &x.Recorded[i]; known.Name == value.Name && known.Prefix == value.Prefix {
			return
		}
	}
	x.Recorded = append(x.Recorded, value)
}

// recording is the evaluator of a real request that goes into an access log.
type recording struct{ live }

func (r recording) isPreflight(x *Exchange) bool {
	preflight := r.live.isPreflight(x)
	if preflight {
		x.record("", preflightName, "true")
	}
	return preflight
}

func (r recording) hasUnsafeOverride(x *Exchange) bool {
	unsafe := r.live.hasUnsafeOverride(x)
	if unsafe {
		x.record("", overrideName, "true")
	}
	return unsafe
}

func (r recording) isExempt(x *Exchange, step *Step) (bool, error) {
	exempt, err := r.live.isExempt(x, step)
	if err == nil {
		x.record(exemptPrefix, step.Name, strconv.FormatBool(exempt))
	}
	return exempt, err
}

func (r recording) value(x *Exchange, v *Value) (string, error) {
	text, err := r.live.value(x, v)
	switch {
	case err != nil:
		x.record(failedPrefix, v.Name, services.FaultOf(err).Name)
	case v.Role == Hidden:
	case v.Role == Key && text != "" && text != services.DefaultKey:
		x.recordValue(RecordedValue{Prefix: keyPrefix, Name: v.Name, Text: text, IsKey: true})
	default:
		x.record(v.recordedPrefix(), v.Name, words.Clip(text))
	}
	return text, err
}

func (r recording) check(x *Exchange, step *Step) {
	r.live.check(x, step)
	if x.State == Answered {
		x.record(refusedPrefix, step.Name, strconv.Itoa(x.Reply.Status))
	}
}

func (v *Value) recordedPrefix() string {
	if v.Role == Key {
		return keyPrefix
	}
	return ""
}
