package pipeline

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// Outcome is what became of a request at one step.
type Outcome uint8

// The outcomes.
const (
	Passed Outcome = iota
	Delayed
	Refused
	Continued // refused, but continueOnError let it go on
	Abandoned // it left the queue without a verdict
)

func (o Outcome) String() string {
	return [...]string{"passed", "delayed", "refused", "continued", "abandoned"}[o]
}

// Result is one service's decision. For a dry run, Outcome is what would have been.
type Result struct {
	Step       *Step
	Outcome    Outcome
	Key        string
	Weight     int64
	Fault      *services.Fault
	Usage      services.Usage
	RetryAfter time.Duration
	Reason     string
	At         time.Time
	Waited     time.Duration
	refund     func()
	header     []services.Field
}

// apply runs one step, which may change the State.
func (x *Exchange) apply(step *Step, override Override) {
	if step.Policy == nil {
		x.check(step)
		return
	}
	x.Results = append(x.Results, Result{Step: step})
	r := &x.Results[len(x.Results)-1]
	var v services.Verdict
	switch {
	case !x.judge(r, &v, override):
		x.Results = x.Results[:len(x.Results)-1]
	case v.Waiter == nil:
		x.settle(r, &v)
	case step.DryRun:
		// The place stays taken, so that the figures are those of a real buffer.
		x.Plan.Room.phantom.Add(1)
		r.Outcome, r.Usage = Delayed, v.Usage
		x.measure(r)
	default:
		x.State, x.waiter = Waiting, v.Waiter
		x.Plan.Room.waiting.Add(1)
		if step.Meter != nil {
			step.Meter.Waiting(1)
		}
	}
}

// judge asks a step's policy for v. applies is false if the request skips the step.
func (x *Exchange) judge(r *Result, v *services.Verdict, override Override) (applies bool) {
	step, call := r.Step, &x.call
	defer func() {
		if cause := recover(); cause != nil {
			v.Fault, applies = PanicFault(cause), true
		}
	}()
	call.Request, call.HasBody, call.Resume = &x.Request, x.HasBody, x.resume
	call.Key, call.Weight, call.WeightFromRequest = override.Key, step.FixedWeight, false
	exempt, err := x.exempt(step)
	if err == nil && !exempt {
		err = x.fill(call, step, override)
	}
	r.Key, r.Weight, r.At = call.Key, call.Weight, x.Started
	if x.slow {
		r.At = x.Plan.Clock.Now()
	}
	if err != nil {
		v.Fault = services.FaultOf(err)
		return true
	}
	if exempt {
		return false
	}
	if earlier := x.counted(r); earlier != nil {
		// What an entry that enforces nothing has refused, this one refuses.
		v.Fault, v.Usage, v.RetryAfter, v.Reason = earlier.Fault, earlier.Usage, earlier.RetryAfter, earlier.Reason
		return v.Fault != nil && !step.DryRun && !step.Continue
	}
	if step.Answers && x.Replay != nil && x.Replay.HasValues() {
		// The log has neither the query nor the answers, so it says what a cache did.
		if _, hit := x.Replay.Value("answered:" + step.Name); hit {
			v.Response = &services.Response{Status: 200}
		}
		return true
	}
	room := x.Plan.Room
	call.Now, call.CanWait, x.slow = r.At, room.waiting.Load() < room.limit, true
	if step.DryRun {
		call.CanWait, call.Resume = room.phantom.Load() < room.limit && !step.Answers, room.releasePhantom
	}
	*v = step.Policy.Apply(call)
	return true
}

func (r *Room) releasePhantom(services.Verdict) { r.phantom.Add(-1) }

func panicError(cause any) error { return fmt.Errorf("panic: %v\n%s", cause, debug.Stack()) }

func (x *Exchange) exempt(step *Step) (bool, error) {
	if step.Exempt == nil {
		return false, nil
	}
	name := "exempt:" + step.Name
	if x.Replay != nil {
		if logged, ok := x.Replay.Value(name); ok {
			return logged == "true", nil
		}
	}
	value, err := step.Exempt.Value.Resolve(&x.Request)
	exempt := err == nil && step.Exempt.covers(value)
	if err == nil {
		x.record(name, strconv.FormatBool(exempt))
	}
	return exempt, err
}

// fill works out the key and the weight.
func (x *Exchange) fill(call *services.Call, step *Step, override Override) (err error) {
	if step.Key != nil && call.Key == "" {
		if call.Key, err = step.Key.Resolve(&x.Request); err != nil {
			return err
		}
	}
	if call.Key == "" {
		call.Key = services.DefaultKey
	}
	var text string
	switch {
	case override.Weight != 0: // code may have worked it out from the request
		text, call.WeightFromRequest = strconv.FormatInt(override.Weight, 10), true
	case step.Weight == nil:
		return nil
	default:
		if text, err = step.Weight.Resolve(&x.Request); err != nil {
			return err
		}
		call.WeightFromRequest = text != step.Weight.Default
	}
	weight, ok := ParseWeight(text)
	if !ok {
		return invalidWeight(text)
	}
	call.Weight = weight
	return nil
}

// ParseWeight reads a weight. Nothing and 0 are 1, so that no client makes
// itself free.
func ParseWeight(text string) (int64, bool) {
	if text = strings.TrimSpace(text); text == "" {
		return 1, true
	}
	weight, err := strconv.ParseInt(text, 10, 64)
	if errors.Is(err, strconv.ErrRange) && strings.Trim(text, "+0123456789") == "" {
		err = nil
	}
	return min(max(weight, 1), math.MaxInt64/4), err == nil && weight >= 0
}

// counted returns the result of an earlier step that met the same bucket, or nil.
// Two levels with different key options can still arrive at one key, and the
// second would then refuse every request that the first let pass.
func (x *Exchange) counted(r *Result) *Result {
	if x.inCode {
		return nil
	}
	for i := range len(x.Results) - 1 {
		if earlier := &x.Results[i]; earlier.Step.Name == r.Step.Name && earlier.Key == r.Key && (earlier.Usage.Limit > 0 || r.Step.Answers) {
			return earlier
		}
	}
	return nil
}

// settle acts on a final verdict.
func (x *Exchange) settle(r *Result, v *services.Verdict) {
	step := r.Step
	r.Fault, r.Usage, r.RetryAfter, r.Reason, r.refund, r.header = v.Fault, v.Usage, v.RetryAfter, v.Reason, v.Refund, v.Header
	if v.Recorder != nil {
		x.recorders = append(x.recorders, v.Recorder)
	}
	if v.Fault != nil {
		x.logCause(step, v.Fault)
		if r.Outcome = Refused; step.Continue && !step.DryRun {
			x.Fault, r.Outcome = v.Fault, Continued
		}
	} else if v.Identity != nil {
		x.identities = append(x.identities, v.Identity)
	}
	x.measure(r)
	if step.DryRun || r.Outcome == Continued {
		return
	}
	x.Reply.Header = append(x.Reply.Header, v.Header...)
	if v.Fault != nil {
		x.stop(step, v.Fault, v.RetryAfter)
	} else if v.Response != nil && step.Answers && v.Response.Status >= 200 && v.Response.Status < 600 {
		x.State, x.Stopper = Answered, step
		x.record("answered:"+step.Name, "true")
		x.Reply.Status, x.Reply.Body, x.Reply.Stored = v.Response.Status, v.Response.Body, v.Response.Header
	}
}

func (x *Exchange) measure(r *Result) {
	if r.Step.Meter != nil {
		r.Step.Meter.Decided(x, r)
	}
	if r.Step.DryRun && r.Outcome != Passed {
		r.Step.lines.Log(x.Plan.Log, r.At, slog.LevelInfo, "dry run",
			slog.String("policy", r.Step.Name), slog.String("would_be", r.Outcome.String()))
	}
}
