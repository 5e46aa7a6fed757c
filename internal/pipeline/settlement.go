package pipeline

import (
	"errors"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// settler is an Observer that decides from the response what a request has used,
// as a quota with countStatus or cost does.
type settler interface {
	services.Observer
	// CountsRefusal says whether a request that the gateway refuses with the
	// status stays counted, so that the verdict's Refund must not be called.
	CountsRefusal(status int) bool
	// ReadsResponse says which of the variables response.* Done may read.
	ReadsResponse() (header, body bool)
}

var errBodyForwarded = errors.New("the request's body has gone to the target, and no policy had read it")

// refundAndAnswer gives back what a refused request has used, and makes its reply.
// A fault rule may read the counts and may change the status, so settlers are
// refunded after the reply is made and all others before.
func (x *Exchange) refundAndAnswer(step *Step, fault *services.Fault, retryAfter time.Duration) {
	for i := range x.Results {
		if result := &x.Results[i]; result.settler == nil {
			result.giveBack()
		}
	}
	x.answerWithFault(step, fault, retryAfter)
	for i := range x.Results {
		if result := &x.Results[i]; result.settler != nil && !result.settler.CountsRefusal(x.Reply.Status) {
			result.giveBack()
		}
	}
}

// Settling returns the step whose policy is reading the response now, or nil.
func (x *Exchange) Settling() *Step { return x.outcome.settling }

// stepSettledBy returns the step whose settler the observer is, or nil.
func (rs Results) stepSettledBy(observer services.Observer) *Step {
	for i := range rs {
		if rs[i].settler == observer {
			return rs[i].Step
		}
	}
	return nil
}
