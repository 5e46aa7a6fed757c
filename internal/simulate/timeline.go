package simulate

import (
	"fmt"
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
	Status  int          `json:"status,omitempty"` // if the gateway answers
	Policy  string       `json:"policy,omitempty"`
	Waited  Milliseconds `json:"waited_ms,omitempty"`
	Why     string       `json:"why,omitempty"`
}

// Repeat offers count requests, taking turns among the given ones, and reports
// with a timeline.
func (t *Tally) Repeat(requests []Request, count int, every time.Duration) *Report {
	start, events := time.Now().Truncate(time.Second), make([]Event, min(count, MaxTimeline))
	t.sim.Finished = func(r *Request, x *pipeline.Exchange) {
		if t.add(r, x); r.Number < len(events) {
			events[r.Number] = explain(r, x, start)
		}
	}
	for i := range count {
		r := requests[i%len(requests)]
		r.Number, r.Time, r.Synthetic = i, start.Add(time.Duration(i)*every), true
		t.sim.Offer(&r)
	}
	report := t.Report(Reading{})
	if report.Timeline = events; count > MaxTimeline {
		report.Notes = append(report.Notes, "The timeline shows the first "+words.Count(MaxTimeline, "request")+".")
	}
	return report
}

func explain(r *Request, x *pipeline.Exchange, start time.Time) Event {
	e := Event{At: milliseconds(x.Started.Sub(start)), Request: r.Method + " " + r.Target, Outcome: fate(x).String(), Waited: milliseconds(x.Waited)}
	if x.State == pipeline.Answered {
		e.Status = x.Reply.Status
	}
	var why []string
	for i := range x.Results {
		result, name := &x.Results[i], x.Results[i].Step.Name
		switch {
		case result.Step.DryRun && result.Outcome != pipeline.Passed:
			why = append(why, fmt.Sprintf("%s is a dry run, and would have %s it", name, result.Outcome))
		case result.Outcome == pipeline.Continued:
			why = append(why, fmt.Sprintf("%s refused it (%s), but continueOnError let it go on", name, reason(result)))
		case result.Outcome == pipeline.Refused:
			e.Policy, why = name, append(why, reason(result))
		case result.Outcome == pipeline.Delayed:
			e.Policy, why = name, append(why, fmt.Sprintf("waited %s for its slot", words.Duration(result.Waited)))
		}
	}
	switch {
	case x.Operation == nil && x.Fault != nil:
		e.Outcome, why = "unmatched", []string{x.Fault.Message}
	case x.AnsweredBy != nil && x.AnsweredBy.Answers && x.Reply.ContentType == "":
		e.Policy, why = x.AnsweredBy.Name, append(why, "answered from the cache")
	case x.AnsweredBy != nil && x.AnsweredBy.Policy == nil:
		e.Policy, why = x.AnsweredBy.Name, append(why, x.Fault.Message)
	}
	e.Why = strings.Join(why, "; ")
	return e
}

func reason(r *pipeline.Result) string {
	switch {
	case r.Reason == "" && r.Fault.Cause != nil:
		cause, _, _ := strings.Cut(r.Fault.Cause.Error(), "\n")
		return r.Fault.Message + ": " + cause
	case r.Reason == "":
		return r.Fault.Message
	case r.RetryAfter > 0:
		return r.Reason + " in " + words.Duration(r.RetryAfter)
	}
	return r.Reason
}
