package pipeline

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/services"
)

// judge asks the policy of the result's step for its verdict. It returns false
// if the request skips the step.
func judge(x *Exchange, result *Result, verdict *services.Verdict, override Override) (applies bool) {
	defer func() {
		if cause := recover(); cause != nil {
			verdict.Fault = PanicFault(cause)
			applies = true
		}
		result.ambiguity = x.view.stopWatching()
		result.failIfAmbiguous(verdict)
	}()
	step := result.Step
	x.view.watchReads(step)
	exempt, err := prepareCall(x, step, override)
	result.Key = x.call.Key
	result.Weight = x.call.Weight
	result.At = x.now()
	if err != nil {
		verdict.Fault = services.FaultOf(err)
		return true
	}
	if exempt {
		return false
	}
	x.call.Now = result.At
	if !x.inController && len(x.Operation.Steps) > 1 {
		if settled, applies := settleEqualKeys(x, result, verdict); settled {
			return applies
		}
	}
	x.call.CanWait = x.Plan.WaitLimit.hasRoom()
	x.timeMayPass = true
	*verdict = x.evaluator.policy(step).Apply(&x.call)
	return true
}

// prepareCall fills x.call in for a step, unless the request is exempt from it.
func prepareCall(x *Exchange, step *Step, override Override) (exempt bool, err error) {
	call := &x.call
	call.Request = &x.Request
	call.Operation = x.Operation.Name
	call.Upstream = ""
	if upstream := x.Operation.Upstream; upstream != nil {
		call.Upstream = upstream.Name
	}
	call.HasBody = x.HasBody
	call.Resume = x.resumeFunc()
	call.Key = override.Key
	call.Weight = step.FixedWeight
	call.WeightFromRequest = false
	if step.Exempt != nil {
		exempt, err = x.evaluator.isExempt(x, step)
		if exempt || err != nil {
			return exempt, err
		}
	}
	if err := resolveKey(call, step); err != nil {
		return false, err
	}
	return false, resolveWeight(call, step, override.Weight)
}

func resolveKey(call *services.Call, step *Step) error {
	if call.Key == "" && step.Key != nil {
		key, err := step.Key.Resolve(call.Request)
		call.Key = key
		if err != nil {
			return err
		}
	}
	if call.Key == "" {
		call.Key = services.DefaultKey
	}
	return nil
}

func resolveWeight(call *services.Call, step *Step, override int64) error {
	var text string
	switch {
	case override != 0:
		text = strconv.FormatInt(override, 10)
		call.WeightFromRequest = true // code may have worked it out from the request
	case step.Weight == nil:
		return nil
	default:
		var err error
		text, err = step.Weight.Resolve(call.Request)
		if err != nil {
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

// maxWeight leaves room to add weights up without an overflow.
const maxWeight = math.MaxInt64 / 4

// ParseWeight reads a weight. Nothing and 0 are 1, so that no client makes
// itself free.
func ParseWeight(text string) (int64, bool) {
	text = strings.TrimSpace(text)
	if text == "" {
		return 1, true
	}
	weight, err := strconv.ParseInt(text, 10, 64)
	tooLarge := errors.Is(err, strconv.ErrRange) && strings.Trim(text, "+0123456789") == ""
	valid := (err == nil || tooLarge) && weight >= 0
	return min(max(weight, 1), maxWeight), valid
}
