package pipeline

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// Reply is an answer that the gateway gives itself. Its headers, but for
// ContentType and Stored, are written by AppendHeader.
type Reply struct {
	Status      int
	ContentType string
	Body        []byte
	Stored      []services.Field // a cached response's own headers
	Header      []services.Field // from policies and rules
	RetryAfter  time.Duration
}

// HasBody says whether a response with the status may have a body.
func HasBody(status int) bool {
	return status >= http.StatusOK && status != http.StatusNoContent && status != http.StatusNotModified
}

// Faults is x-a127-faults: how a refusal or an error becomes a Reply.
type Faults struct {
	Style Style
	Rules []*Rule
}

// render sets the exchange's Reply to a fault. The first rule that matches has
// its say, and the style supplies the rest.
func (f *Faults) render(x *Exchange, step *Step, fault *services.Fault, retryAfter time.Duration) {
	reply := &x.Reply
	reply.Status = f.status(step, fault)
	reply.ContentType = f.Style.contentType()
	reply.Body = nil
	reply.Stored = nil
	reply.RetryAfter = retryAfter
	if fault.Status == http.StatusServiceUnavailable {
		reply.RetryAfter = max(retryAfter, time.Second)
	}
	if rule := f.findRule(step, fault); rule != nil {
		if err := rule.apply(reply, &x.Request); err != nil {
			fault = services.FaultOf(err)
			x.logCause(step, fault)
			reply.Status = fault.Status
		}
	}
	if reply.Body == nil {
		reply.Body = step.lastBody.get(f.Style, fault, reply.Status, step.Name)
	}
}

func (f *Faults) status(step *Step, fault *services.Fault) int {
	switch fault.Status {
	case http.StatusTooManyRequests, http.StatusUnauthorized, http.StatusForbidden:
		if step.Status != 0 {
			return step.Status
		}
	}
	return f.Style.status(fault)
}

func (f *Faults) findRule(step *Step, fault *services.Fault) *Rule {
	for _, rule := range f.Rules {
		if rule.matches(step, fault) {
			return rule
		}
	}
	return nil
}

// bodyCache keeps the body of a step's latest fault, so that a flood of equal
// refusals is encoded once.
type bodyCache struct {
	latest atomic.Pointer[faultBody]
}

type faultBody struct {
	fault  *services.Fault
	status int
	body   []byte
}

func (c *bodyCache) get(style Style, fault *services.Fault, status int, policy string) []byte {
	cached := c.latest.Load()
	if cached == nil || cached.fault != fault || cached.status != status {
		cached = &faultBody{fault: fault, status: status, body: style.body(fault, status, policy)}
		c.latest.Store(cached)
	}
	return cached.body
}
