package pipeline

import (
	"cmp"

	"github.com/sluice-gateway/sluice/services"
)

// runStep runs one step, which may change the request's State.
func runStep(x *Exchange, step *Step, override Override) {
	if step.Policy == nil {
		x.evaluator.check(x, step)
		return
	}
	x.Results = append(x.Results, Result{Step: step})
	result := x.Results.last()
	var verdict services.Verdict
	applies := judge(x, result, &verdict, override)
	switch {
	case !applies:
		x.Results = x.Results[:len(x.Results)-1]
	case verdict.Waiter != nil && !step.DryRun():
		x.startWaiting(step, verdict.Waiter)
	default:
		actOn(x, result, &verdict)
	}
}

// runCheck runs a step that is not a service: security or validation.
func runCheck(x *Exchange, step *Step) {
	if step.AnyOf != nil {
		authenticate(x, step)
		return
	}
	x.timeMayPass = true
	x.view.watchReads(step)
	verdict := step.Check(x)
	if fault := cmp.Or(x.view.stopWatching(), verdict.Fault); fault != nil {
		x.refuse(step, fault, 0)
	}
}

// actOn notes a policy's final verdict in its result, and carries it out.
func actOn(x *Exchange, result *Result, verdict *services.Verdict) {
	step := result.Step
	result.note(verdict)
	x.keepCallbacks(verdict)
	if verdict.Fault != nil {
		x.logCause(step, verdict.Fault)
	} else if verdict.Identity != nil {
		x.identities = append(x.identities, verdict.Identity)
	}
	if result.Outcome == Continued {
		x.Fault = verdict.Fault
	}
	report(x, result)
	if step.DryRun() || result.Outcome == Continued {
		return
	}
	x.Reply.Header = append(x.Reply.Header, verdict.Header...)
	if verdict.Fault != nil {
		x.refuse(step, verdict.Fault, verdict.RetryAfter)
	} else if verdict.Response != nil && step.Answers {
		answerInPlaceOfTarget(x, step, verdict.Response)
	}
}

func answerInPlaceOfTarget(x *Exchange, step *Step, response *services.Response) {
	if response.Status < 200 || response.Status > 599 {
		return
	}
	x.State = Answered
	x.AnsweredBy = step
	x.Reply.Status = response.Status
	x.Reply.Body = response.Body
	x.Reply.Stored = sendableFields(response.Header)
	x.record(answeredPrefix, step.Name, "true")
}

// report tells the metrics of a decision.
func report(x *Exchange, result *Result) {
	if result.Step.Meter != nil {
		result.Step.Meter.Decided(x, result)
	}
	if result.Step.DryRun() {
		logDryRun(x.Plan, result)
	}
}
