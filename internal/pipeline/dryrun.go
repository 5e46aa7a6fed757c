package pipeline

import (
	"log/slog"

	"github.com/sluice-gateway/sluice/services"
)

// SetDryRun makes a step count and report as usual, but neither refuse nor delay.
// Policy must be set first. A second call changes nothing.
func (s *Step) SetDryRun(plan *Plan) {
	if s.dryRun {
		return
	}
	s.dryRun = true
	s.Policy = &dryRunPolicy{Policy: s.Policy, plan: plan, answers: s.Answers}
}

// DryRun says whether SetDryRun has been called.
func (s *Step) DryRun() bool { return s.dryRun }

// dryRunPolicy lets a request take a place in a policy's queue and go on without
// it. The place stays taken, so that the figures are those of a real buffer.
type dryRunPolicy struct {
	services.Policy
	plan    *Plan
	answers bool // a cache's queue is of requests that wait for an answer
}

func (p *dryRunPolicy) Apply(call *services.Call) services.Verdict {
	limit := p.plan.WaitLimit
	call.CanWait = limit.dryRunWaiting.Load() < limit.limit && !p.answers
	call.Resume = p.resume
	verdict := p.Policy.Apply(call)
	if verdict.Waiter != nil {
		limit.dryRunWaiting.Add(1)
	}
	return verdict
}

func (p *dryRunPolicy) resume(verdict services.Verdict) {
	p.plan.WaitLimit.dryRunWaiting.Add(-1)
	if verdict.Observer != nil {
		late := verdict
		// The policy may hold its lock now.
		p.plan.Clock.AfterFunc(0, func() { Discard(&late, p.plan.Clock.Now()) })
	}
}

func logDryRun(plan *Plan, result *Result) {
	if result.Outcome == Passed {
		return
	}
	step := result.Step
	step.logThrottle.Log(plan.Log, result.At, slog.LevelInfo, "dry run",
		slog.String("policy", step.Name), slog.String("would_be", result.Outcome.String()))
}
