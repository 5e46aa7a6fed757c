package services

import (
	"errors"
	"time"
)

// Verdict is a policy's answer. The zero value lets the request go on.
type Verdict struct {
	// Fault, if set, stops the request.
	Fault *Fault
	// RetryAfter is how long a stopped client should stay away.
	RetryAfter time.Duration
	// Reason explains a refusal in `sluice simulate`, such as "the next slot
	// opens". If there is a RetryAfter, " in 11 s" or the like follows it.
	Reason string
	// Usage feeds the ratelimit variables and headers.
	Usage Usage
	// Header is added to the response.
	Header []Field

	// Waiter, if set, holds the request until the policy calls Call.Resume.
	Waiter Waiter
	// Refund, if set, is called if the gateway refuses the request at a later
	// step or the client hangs up while it waits.
	Refund func()
	// Observer, if set, is told how the request ends. A verdict with a Waiter has
	// none: the one given to Call.Resume may.
	Observer Observer

	// Identity says who the client is, from a provider that Authenticates.
	Identity *Identity

	// Response answers in the target's place, from a provider that Answers.
	Response *Response
	// Recorder receives the target's answer, from a provider that Answers.
	Recorder Recorder
}

// Waiter is a request's place in a queue.
type Waiter interface {
	// Cancel gives the place up. If it returns false it came too late, and
	// Call.Resume has been or will be called; otherwise that never happens.
	Cancel() bool
}

// Usage is the state of a request's bucket after a decision.
type Usage struct {
	Limit     int64         // the weight allowed in each Window; 0 if there is no limit to report
	Window    time.Duration // the time that Limit is for
	Used      int64         // the weight that counts against the bucket now
	Remaining int64         // the weight that could pass now
	Exceeded  int64         // by how much this request went over
	Reset     time.Duration // until more can pass
	Quota     bool          // also send the X-RateLimit headers
}

// Fault is the reason why a request was stopped. It must not change once it
// has been returned, which lets one Fault serve many requests.
type Fault struct {
	Name    string // such as "SpikeArrestViolation": the variable fault.name
	Family  string // such as "policies.ratelimit": with Name it makes the error code
	Status  int
	Message string // shown to the client
	Cause   error  // logged, never shown
}

// Error returns the fault's name and message.
func (f *Fault) Error() string { return f.Name + ": " + f.Message }

// Unwrap returns the cause.
func (f *Fault) Unwrap() error { return f.Cause }

// FaultOf returns the Fault in err, or else a 500 that has err as its cause.
func FaultOf(err error) *Fault {
	if fault, ok := errors.AsType[*Fault](err); ok {
		return fault
	}
	return &Fault{Name: "InternalError", Family: "gateway", Status: 500, Message: "Internal error", Cause: err}
}

// Identity is an authenticated client.
type Identity struct {
	// ID differs between any two credentials, and does not reveal them.
	ID string
	// Var resolves the variables that the credential sets, such as client_id.
	Var func(name string) string
}

// Field is one header line.
type Field struct{ Name, Value string }

// Response is a complete HTTP response. It must not change once it has been
// returned.
type Response struct {
	Status int
	Header []Field
	Body   []byte
}

// Recorder receives the target's answer to one request.
type Recorder interface {
	// Head is given the status and the header, and returns the size of the
	// largest body that the recorder wants, or a negative number for none.
	Head(status int, header []Field) int
	// Done is called exactly once, when the request ends. response is nil
	// unless the target's answer was wanted and arrived whole.
	Done(response *Response)
}
