package pipeline

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/services"
)

// Wire is the part of a request that stays with its transport.
type Wire interface {
	// Header returns the header's line number i, safe to keep.
	Header(name string, i int) (string, bool)
	// Body reads the whole body and keeps it for the target. It returns
	// ErrTooLarge if that is longer than limit.
	Body(limit int64) ([]byte, error)
	// Context ends when the client hangs up.
	Context() context.Context
}

// ErrTooLarge is a Wire's error for a body past the limit.
var ErrTooLarge = errors.New("the request body is too large")

// Arrival is what a transport knows of a request at once. Its strings are safe
// to keep.
type Arrival struct {
	Method   string
	Path     string // as sent, still encoded
	Query    string
	Peer     netip.Addr
	PeerText string
	TLS      bool
	HasBody  bool
}

// State is how far an Exchange has come.
type State uint8

// The states. The last three are final.
const (
	Running  State = iota
	Waiting        // in a policy's queue
	Admitted       // send it to the target
	Answered       // send Reply
	Gone           // the client hung up
)

// StatusGone is the status logged for a client that hung up, as in nginx.
const StatusGone = 499

// Exchange is one request on its way. Use it again after Finish.
type Exchange struct {
	progress
	Request helpers.Request
	Results []Result
	// UpstreamHeader replaces what the client sent. An empty value removes it.
	UpstreamHeader []services.Field
	// Values are the request's values, if the plan records them.
	Values []services.Field

	call       services.Call
	resumed    chan services.Verdict
	resume     func(services.Verdict)
	identities []*services.Identity
	id         []byte
}

// progress is the part of an Exchange that Finish wipes. The rest is buffers.
type progress struct {
	Arrival
	Plan      *Plan
	Operation *Operation // nil if the request matched none
	Wire      Wire
	Started   time.Time
	State     State

	// ForwardPath is the path to send on.
	ForwardPath string

	Reply   Reply
	Fault   *services.Fault // the latest
	Stopper *Step           // the step that answered, if one did
	Waited  time.Duration

	// Replay, if set, stands in for what a log does not hold.
	Replay Replay
	// OnResume, if set, is told of a verdict in place of Await.
	OnResume func(services.Verdict)

	// These three are for observers; the transport fills them in.
	Status       int
	Bytes        int64
	UpstreamTime time.Duration // to the response's head; 0 if it was not forwarded

	resource     *Resource
	next         int
	waiter       services.Waiter
	recorders    []services.Recorder
	slow         bool // time may have gone by since Started
	inCode       bool // a controller applies the steps now, and each of them counts
	client       netip.Addr
	clientText   string
	normalPath   string
	bodyFault    *services.Fault
	bodyFailures int // how often bodyFault has been returned
}

// Begin starts a request, and routes it.
func (x *Exchange) Begin(plan *Plan, wire Wire, arrival *Arrival) {
	if x.resume == nil {
		x.resumed = make(chan services.Verdict, 1)
		x.resume = func(v services.Verdict) {
			if x.Plan.Room.waiting.Add(-1); x.OnResume != nil {
				x.OnResume(v)
			} else {
				x.resumed <- v
			}
		}
	}
	x.Arrival, x.Plan, x.Wire, x.Started = *arrival, plan, wire, plan.Clock.Now()
	x.Request.Reset((*source)(x))
	match := plan.Router.Find(arrival.Path)
	if match.Route != nil && !match.Ambiguous {
		x.resource, x.ForwardPath = match.Route.Value, match.Path
		x.Operation = x.resource.Operation(arrival.Method)
	}
}

// Run takes the request through its steps until its State is Waiting or final.
func (x *Exchange) Run() {
	if x.next == 0 && !x.routed() {
		return
	}
	for x.State == Running {
		if x.next == len(x.Operation.Steps) {
			x.admit()
			return
		}
		x.next++
		x.apply(x.Operation.Steps[x.next-1], Override{})
	}
}

// Leave ends a request whose context has ended: the client has hung up, or the
// gateway has given up on it to shut down.
func (x *Exchange) Leave() {
	if x.Plan.Room.Closed() {
		x.Fail(ShuttingDown)
	} else {
		x.State = Gone
	}
}

// routed answers a request that no operation takes.
func (x *Exchange) routed() bool {
	switch {
	case x.resource == nil && x.Plan.Router.Find(x.Path).Ambiguous:
		x.Fail(ambiguousPath)
	case x.resource == nil:
		x.Fail(notFound)
	case x.Plan.CORS != nil && x.preflight():
	case x.Operation == nil:
		x.Fail(methodNotAllowed)
		x.Reply.Header = append(x.Reply.Header, services.Field{Name: "Allow", Value: x.resource.Allow})
	default:
		return true
	}
	return false
}

func (x *Exchange) admit() {
	x.State = Admitted
	if x.Operation.Upstream == nil {
		return
	}
	failures := x.bodyFailures
	for _, header := range x.Operation.Upstream.Headers {
		x.UpstreamHeader = append(x.UpstreamHeader, header.field(&x.Request))
	}
	if x.bodyFailures > failures {
		x.stop(&x.Plan.own, x.bodyFault, 0)
	}
}

// Await blocks until a Waiting request's wait is over, and runs it on.
func (x *Exchange) Await() {
	if x.await(); x.State == Running {
		x.Run()
	}
}

func (x *Exchange) await() {
	gone := x.Wire.Context().Done()
	select {
	case v := <-x.resumed:
		x.Resume(v)
		if x.Wire.Context().Err() == nil { // it may have hung up just as its slot came
			return
		}
		x.refund()
	case <-gone:
		x.Abandon()
	case <-x.Plan.Room.closed:
		x.Abandon()
	}
	x.Leave()
}

// Resume gives a Waiting request its verdict. Call Run if it is then Running.
func (x *Exchange) Resume(v services.Verdict) {
	r := x.leaveRoom()
	r.Outcome = Delayed
	x.settle(r, &v)
}

// Abandon takes a Waiting request out of its queue.
func (x *Exchange) Abandon() {
	waiter := x.waiter
	r := x.leaveRoom()
	if waiter.Cancel() {
		x.Plan.Room.waiting.Add(-1)
	} else if x.OnResume == nil {
		v := <-x.resumed
		if r.refund = v.Refund; v.Recorder != nil {
			x.recorders = append(x.recorders, v.Recorder)
		}
	}
	x.State, r.Outcome = Gone, Abandoned
	x.measure(r)
	x.refund()
}

func (x *Exchange) leaveRoom() *Result {
	r, now := &x.Results[len(x.Results)-1], x.Plan.Clock.Now()
	r.Waited, r.At = now.Sub(r.At), now
	x.Waited += r.Waited
	x.State, x.waiter = Running, nil
	if r.Step.Meter != nil {
		r.Step.Meter.Waiting(-1)
	}
	return r
}

// Fail sets Reply to an error of the gateway's own, and logs its cause.
func (x *Exchange) Fail(fault *services.Fault) {
	x.logCause(&x.Plan.own, fault)
	if x.State == Admitted { // the target was tried, so the request stays counted
		x.Fault, x.State = fault, Answered
		x.Plan.Faults.answer(x, &x.Plan.own, fault, 0)
		return
	}
	x.stop(&x.Plan.own, fault, 0)
}

func (x *Exchange) stop(step *Step, fault *services.Fault, retryAfter time.Duration) {
	x.Fault, x.State = fault, Answered
	if step != &x.Plan.own {
		x.Stopper = step
	}
	x.refund()
	x.Plan.Faults.answer(x, step, fault, retryAfter)
}

func (x *Exchange) logCause(step *Step, fault *services.Fault) {
	if fault.Cause == nil {
		return
	}
	attrs := []slog.Attr{slog.String("fault", fault.Name), slog.Any("cause", fault.Cause), slog.String("request_id", string(x.ID()))}
	if x.Operation != nil {
		attrs = append(attrs, slog.String("operation", x.Operation.Method+" "+x.Operation.Template.String()))
	}
	if step.Name != "" {
		attrs = append(attrs, slog.String("policy", step.Name))
	}
	step.lines.Log(x.Plan.Log, x.Plan.Clock.Now(), slog.LevelError, "request failed", attrs...)
}

func (x *Exchange) refund() {
	for i := range x.Results {
		if r := &x.Results[i]; r.refund != nil {
			r.refund()
			r.refund = nil
			r.Usage.Used = max(0, r.Usage.Used-r.Weight)
			r.Usage.Remaining = min(r.Usage.Limit, r.Usage.Remaining+r.Weight)
		}
	}
}

// Recorders returns the policies that want the target's answer. The transport
// must then call Done on each.
func (x *Exchange) Recorders() []services.Recorder {
	recorders := x.recorders
	x.recorders = nil
	return recorders
}

// Finish ends the request, once Status and Bytes are set.
func (x *Exchange) Finish() {
	if x.State == Waiting {
		x.Abandon()
	}
	for _, recorder := range x.Recorders() {
		recorder.Done(nil)
	}
	if x.State == Gone {
		x.Status = StatusGone
	}
	for _, observer := range x.Plan.Observers {
		observer.Finished(x)
	}
	x.progress = progress{}
	x.Results, x.identities, x.UpstreamHeader, x.Values, x.id = x.Results[:0], x.identities[:0], x.UpstreamHeader[:0], x.Values[:0], x.id[:0]
}
