package pipeline

import (
	"slices"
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

	observed  bool // the policy holds something until the request ends
	refund    func()
	settler   settler // set if the response decides what the request has used
	header    []services.Field
	ambiguity *services.Fault // set if the policy read one of several different values
}

// note takes in a verdict that the request does not wait on.
func (r *Result) note(verdict *services.Verdict) {
	r.Usage = verdict.Usage
	if verdict.Waiter != nil { // only a dry run goes on without waiting
		r.Outcome = Delayed
		return
	}
	r.Fault = verdict.Fault
	r.RetryAfter = verdict.RetryAfter
	r.Reason = verdict.Reason
	r.refund = verdict.Refund
	r.header = verdict.Header
	r.observed = verdict.Observer != nil
	r.settler, _ = verdict.Observer.(settler)
	switch {
	case verdict.Fault == nil:
	case r.ambiguity != nil && r.Step.RefusesAmbiguity:
		r.Outcome = Refused
	case r.Step.ContinueOnError && !r.Step.DryRun():
		r.Outcome = Continued
	default:
		r.Outcome = Refused
	}
}

// repeat gives the result's decision again.
func (r *Result) repeat(verdict *services.Verdict) {
	verdict.Fault = r.Fault
	verdict.Usage = r.Usage
	verdict.RetryAfter = r.RetryAfter
	verdict.Reason = r.Reason
}

// Results are a request's decisions, in the order that they were made.
type Results []Result

func (rs Results) last() *Result { return &rs[len(rs)-1] }

// refund gives back what the request has used, once.
func (rs Results) refund() {
	for i := range rs {
		rs[i].giveBack()
	}
}

func (r *Result) giveBack() {
	if r.refund == nil {
		return
	}
	r.refund()
	r.refund = nil
	r.Usage.Used = max(0, r.Usage.Used-r.Weight)
	r.Usage.Remaining = min(r.Usage.Limit, r.Usage.Remaining+r.Weight)
}

// suspendRefunds keeps the results so far from being refunded. It returns their
// refunds, for restoreRefunds.
func (rs Results) suspendRefunds() []func() {
	refunds := make([]func(), len(rs))
	for i := range rs {
		refunds[i] = rs[i].refund
		rs[i].refund = nil
	}
	return refunds
}

func (rs Results) restoreRefunds(refunds []func()) {
	for i, refund := range refunds {
		rs[i].refund = refund
	}
}

// RateLimitFields are the variables that each policy sets, after ratelimit.NAME.
var RateLimitFields = []string{"failed", "allowed.count", "used.count", "available.count", "exceed.count", "expiry.time"}

// variable returns ratelimit.NAME.FIELD, given NAME.FIELD.
func (rs Results) variable(name string) string {
	for i := range slices.Backward(rs) {
		r := &rs[i]
		for _, policy := range []string{r.Step.Name, r.Step.Alias} {
			field, ok := strings.CutPrefix(name, policy+".")
			if !ok || policy == "" {
				continue
			}
			if value := r.field(field); value != "" {
				return value
			}
		}
	}
	return ""
}

// field returns one of RateLimitFields, or "" if the policy has none such.
func (r *Result) field(name string) string {
	if name == "failed" {
		return strconv.FormatBool(r.Fault != nil)
	}
	if r.Usage.Limit <= 0 {
		return ""
	}
	var value int64
	switch name {
	case "allowed.count":
		value = r.Usage.Limit
	case "used.count":
		value = r.Usage.Used
	case "available.count":
		value = r.Usage.Remaining
	case "exceed.count":
		value = r.Usage.Exceeded
	case "expiry.time":
		value = r.At.Add(r.Usage.Reset).UnixMilli()
	default:
		return ""
	}
	return strconv.FormatInt(value, 10)
}
