package pipeline

import (
	"github.com/sluice-gateway/sluice/services"
)

// A policy that delays a request returns a Waiter, and does not block. Later it
// calls Call.Resume, on whatever goroutine opens the slot. That only delivers
// the verdict: the request resumes on its own goroutine, in Await.

// wait is a request's place in a policy's queue.
type wait struct {
	waiter   services.Waiter
	verdicts chan services.Verdict
	resume   func(services.Verdict) // Call.Resume, made once for all uses of the Exchange
	onResume func(services.Verdict) // if set, it gets the verdict in place of the channel
}

func (x *Exchange) resumeFunc() func(services.Verdict) {
	if x.wait.resume == nil {
		x.wait.verdicts = make(chan services.Verdict, 1)
		x.wait.resume = x.deliverVerdict
	}
	return x.wait.resume
}

func (x *Exchange) deliverVerdict(verdict services.Verdict) {
	x.Plan.WaitLimit.waiting.Add(-1)
	if x.wait.onResume != nil {
		x.wait.onResume(verdict)
	} else {
		x.wait.verdicts <- verdict
	}
}

// OnResume is for a caller that cannot block in Await. It has f told of the
// verdict, which the caller then gives to Resume.
func (x *Exchange) OnResume(f func(services.Verdict)) { x.wait.onResume = f }

func (x *Exchange) startWaiting(step *Step, waiter services.Waiter) {
	x.State = Waiting
	x.wait.waiter = waiter
	x.Plan.WaitLimit.waiting.Add(1)
	if step.Meter != nil {
		step.Meter.Waiting(1)
	}
}

// stopWaiting returns the result of the step that the request waited at.
func (x *Exchange) stopWaiting() *Result {
	result := x.Results.last()
	now := x.Plan.Clock.Now()
	result.Waited = now.Sub(result.At)
	result.At = now
	x.Waited += result.Waited
	x.State = Running
	x.wait.waiter = nil
	if result.Step.Meter != nil {
		result.Step.Meter.Waiting(-1)
	}
	return result
}

// Await blocks until a Waiting request's wait is over, and runs it on.
func (x *Exchange) Await() {
	x.awaitVerdict()
	if x.State == Running {
		x.Run()
	}
}

func (x *Exchange) awaitVerdict() {
	ctx := x.Wire.Context()
	select {
	case verdict := <-x.wait.verdicts:
		x.Resume(verdict)
		if ctx.Err() == nil {
			return
		}
		x.Results.refund() // the client hung up just as its turn came
	case <-ctx.Done():
		x.Abandon()
	case <-x.Plan.WaitLimit.done:
		x.Abandon()
	}
	x.Abort()
}

// Resume gives a Waiting request its verdict. Call Run if it is then Running.
func (x *Exchange) Resume(verdict services.Verdict) {
	result := x.stopWaiting()
	result.Outcome = Delayed
	result.failIfAmbiguous(&verdict)
	actOn(x, result, &verdict)
}

// Abandon takes a Waiting request out of its queue.
func (x *Exchange) Abandon() {
	waiter := x.wait.waiter
	result := x.stopWaiting()
	if waiter.Cancel() {
		x.Plan.WaitLimit.waiting.Add(-1)
	} else if x.wait.onResume == nil {
		// The verdict is on its way, and what it grants must be given back.
		verdict := <-x.wait.verdicts
		result.refund = verdict.Refund
		x.keepCallbacks(&verdict)
	}
	x.State = Gone
	result.Outcome = Abandoned
	report(x, result)
	x.Results.refund()
}
