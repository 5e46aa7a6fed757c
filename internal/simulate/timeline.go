package simulate

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/words"
)

// MaxTimeline is the number of requests that a timeline shows.
const MaxTimeline = 10_000

// Event is one request in a timeline.
type Event struct {
	At      Milliseconds `json:"at_ms"` // since the first
	Request string       `json:"request"`
	Outcome string       `json:"outcome"`
	Status  int          `json:"status,omitempty"` // if the gateway answers, or a model back end fails
	Policy  string       `json:"policy,omitempty"`
	Waited  Milliseconds `json:"waited_ms,omitempty"`
	Backend Milliseconds `json:"backend_ms,omitempty"` // at a model back end
	Why     string       `json:"why,omitempty"`
}

// Repeat offers count requests, taking turns among the given ones, and reports
// with a timeline.
func (t *Tally) Repeat(requests []Request, count int, every time.Duration) *Report {
	start := timelineStart(t.sim.Model)
	events := make([]Event, min(count, MaxTimeline))
	t.sim.Finished = func(r *Request, x *pipeline.Exchange) {
		t.add(r, x)
		if r.Number < len(events) {
			events[r.Number] = newEvent(r, x, start)
		}
	}
	for i := range count {
		r := requests[i%len(requests)]
		r.Number = i
		r.Time = start.Add(time.Duration(i) * every)
		r.Synthetic = true
		t.sim.Offer(&r)
	}
	report := t.Report(ReadStats{})
	report.Timeline = events
	if count > MaxTimeline {
		report.Notes = append(report.Notes, "The timeline shows the first "+words.Count(MaxTimeline, "request")+".")
	}
	return report
}

// timelineStart returns a time close to now, so that tokens and keys are judged
// as they would be live.
//
// A learned concurrency limit probes at multiples of a period on the wall clock,
// a power of two seconds that grows with the latency. With a model, the start is
// a multiple of any likely period, or no two runs would be the same.
func timelineStart(model *Model) time.Time {
	if model == nil {
		return time.Now().Truncate(time.Second)
	}
	period := 64 * time.Second
	for period < 200*model.Work {
		period *= 2
	}
	return time.Now().Truncate(period).Add(period)
}

func newEvent(r *Request, x *pipeline.Exchange, start time.Time) Event {
	e := Event{
		At:      milliseconds(x.Started.Sub(start)),
		Request: r.Method + " " + r.Target,
		Outcome: overallOutcome(x).String(),
		Waited:  milliseconds(x.Waited),
		Backend: milliseconds(x.UpstreamTime),
		Status:  x.Status,
	}
	if x.State == pipeline.Answered {
		e.Status = x.Reply.Status
	}
	policy, reasons := explain(x)
	if phrase := explainBackend(x); phrase != "" {
		reasons = append(reasons, phrase)
	}
	e.Policy = policy
	e.Why = strings.Join(reasons, "; ")
	if isUnmatched(x) {
		e.Outcome = "unmatched"
		e.Why = x.Fault.Message
	}
	return e
}

// explain returns the last policy that delayed, refused or answered the
// request, and a phrase for each that did not simply pass it.
func explain(x *pipeline.Exchange) (policy string, reasons []string) {
	for i := range x.Results {
		result := &x.Results[i]
		name := result.Step.Name
		switch {
		case result.Step.DryRun() && result.Outcome != pipeline.Passed:
			reasons = append(reasons, fmt.Sprintf("%s is a dry run, and would have %s it", name, result.Outcome))
		case result.Outcome == pipeline.Continued:
			reasons = append(reasons, fmt.Sprintf("%s refused it (%s), but continueOnError let it go on", name, refusalReason(result)))
		case result.Outcome == pipeline.Refused:
			policy = name
			reasons = append(reasons, refusalReason(result))
		case result.Outcome == pipeline.Delayed:
			policy = name
			reasons = append(reasons, fmt.Sprintf("waited %s for its slot", words.Duration(result.Waited)))
		}
	}
	step := x.AnsweredBy
	switch {
	case step != nil && step.Answers && x.Reply.ContentType == "":
		return step.Name, append(reasons, "answered from the cache")
	case step != nil && isCheck(step):
		return step.Name, append(reasons, x.Fault.Message)
	}
	return policy, reasons
}

// explainBackend says what a model back end did with the request, if one had it.
func explainBackend(x *pipeline.Exchange) string {
	switch {
	case timedOut(x):
		return "the back end did not answer within " + words.Duration(x.UpstreamTime)
	case x.Status == http.StatusServiceUnavailable:
		return "the back end's queue was full"
	case x.UpstreamTime > 0:
		return "the back end answered in " + words.Duration(x.UpstreamTime)
	}
	return ""
}

func refusalReason(r *pipeline.Result) string {
	switch {
	case r.Reason == "" && r.Fault.Cause != nil:
		firstLine, _, _ := strings.Cut(r.Fault.Cause.Error(), "\n")
		return r.Fault.Message + ": " + firstLine
	case r.Reason == "":
		return r.Fault.Message
	case r.RetryAfter > 0:
		return r.Reason + " in " + words.Duration(r.RetryAfter)
	}
	return r.Reason
}
