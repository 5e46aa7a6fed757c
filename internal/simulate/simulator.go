// Package simulate runs the gateway's own pipeline on a virtual clock, with
// memory stores and no target.
package simulate

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/observe/accesslog"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	"github.com/sluice-gateway/sluice/services"
)

// Request is one request to simulate.
type Request struct {
	accesslog.Request
	// Synthetic says that it was written out by hand, with all its headers and its
	// body. One from a log lacks them.
	Synthetic bool
	Header    []services.Field
	Body      []byte
	Number    int // for the caller's use
}

// Simulator is a loaded spec on a virtual clock. It is for one goroutine.
type Simulator struct {
	*compile.Result
	// Finished is told of each request when its fate is known.
	Finished func(r *Request, x *pipeline.Exchange)
	// OnMissing is told when a policy reads something that a log does not hold.
	OnMissing func(policy, what string)

	engine *engine.Engine
	clock  *vclock.Clock
	spare  []*visit
}

// New loads a spec. Its Result is set even if there is an error.
func New(path string, config compile.Config) (*Simulator, error) {
	s := &Simulator{clock: vclock.New(time.Unix(1e6, 0)), OnMissing: func(_, _ string) {}}
	config.Clock, config.Simulated, config.Logger = s.clock, true, slog.New(slog.DiscardHandler)
	s.engine = engine.New(path, &config)
	var err error
	s.Result, err = s.engine.Load()
	return s, err
}

// Now returns the virtual time.
func (s *Simulator) Now() time.Time { return s.clock.Now() }

// Offer lets time go by until the request's, and puts it before the gateway.
func (s *Simulator) Offer(r *Request) {
	s.clock.AdvanceTo(r.Time)
	var v *visit
	if last := len(s.spare) - 1; last >= 0 {
		v, s.spare = s.spare[last], s.spare[:last]
	} else {
		v = &visit{sim: s}
		v.onResume = v.resumed
		v.replay.Unavailable = v.OnMissing
	}
	v.Request = *r
	arrival := pipeline.Arrival{Method: r.Method, PeerText: r.Client, HasBody: len(r.Body) > 0}
	arrival.Path, arrival.Query, _ = strings.Cut(r.Target, "?")
	if peer, ok := pipeline.ParseAddress(r.Client); ok {
		if arrival.Peer = peer; strings.Contains(r.Client, ":") {
			arrival.PeerText = peer.String()
		}
	} else if r.ClientHash != "" {
		arrival.PeerText = r.ClientHash
	}
	x := &v.exchange
	x.Begin(s.Plan, v, &arrival)
	x.OnResume(v.onResume)
	if !r.Synthetic {
		v.replay.Recorded = r.SluiceFormat
		v.replay.Values = r.Values
		x.UseReplay(&v.replay)
	}
	if v.run(); x.State == pipeline.Waiting && r.SluiceFormat && r.Status == pipeline.StatusGone {
		v.hangUp = s.clock.AfterFunc(r.Waited, v.leave)
	}
}

// Finish lets time go by until no request waits, and closes the simulator.
func (s *Simulator) Finish() {
	for more := true; more; {
		s.clock.Advance(0)
		more = s.engine.WaitLimit.Waiting() > 0 && s.clock.Step()
	}
	s.engine.Close()
}

// visit is one request on its way. It is the exchange's Wire.
type visit struct {
	Request
	sim      *Simulator
	exchange pipeline.Exchange
	onResume func(services.Verdict)
	replay   pipeline.Replay
	hangUp   services.Timer
	left     bool
}

// resumed is called under a limiter's lock, so it only sets a timer.
func (v *visit) resumed(verdict services.Verdict) {
	v.sim.clock.AfterFunc(0, func() {
		if v.left {
			return
		}
		if v.exchange.Resume(verdict); v.exchange.State == pipeline.Running {
			v.run()
		} else {
			v.finish()
		}
	})
}

func (v *visit) run() {
	if v.exchange.Run(); v.exchange.State != pipeline.Waiting {
		v.finish()
	}
}

func (v *visit) leave() {
	v.left = true
	v.exchange.Abandon()
	v.finish()
}

func (v *visit) finish() {
	x := &v.exchange
	if v.hangUp != nil {
		v.hangUp.Stop()
		v.hangUp = nil
	}
	// The target is taken to answer at once, and well unless the log says otherwise.
	for _, recorder := range x.Recorders() {
		response := &services.Response{Status: 200}
		if v.Status >= 300 && v.Status != 429 {
			response.Status = v.Status
		}
		if x.State != pipeline.Admitted || recorder.Head(response.Status, nil) < 0 {
			response = nil
		}
		recorder.Done(response)
	}
	v.sim.Finished(&v.Request, x)
	if x.Finish(); !v.left {
		v.sim.spare = append(v.sim.spare, v)
	}
}

func (*visit) Context() context.Context { return context.Background() }

func (v *visit) Header(name string, i int) (string, bool) {
	is := func(known string) bool { return strings.EqualFold(name, known) }
	for _, field := range v.Request.Header {
		if is(field.Name) {
			if i--; i < 0 {
				return field.Value, true
			}
		}
	}
	var value string
	switch {
	case v.Synthetic || i > 0 || is("X-Request-Id"):
	case v.Combined && is("User-Agent"):
		value = v.UserAgent
	case v.Combined && is("Referer"):
		value = v.Referer
	case v.ForwardedFor != "" && is("X-Forwarded-For"):
		value = v.ForwardedFor
	default:
		v.OnMissing("the header " + name)
	}
	return value, value != ""
}

func (v *visit) Body(limit int64) ([]byte, error) {
	if !v.Synthetic {
		v.OnMissing("the body")
	} else if int64(len(v.Request.Body)) > limit {
		return nil, pipeline.ErrTooLarge
	}
	return v.Request.Body, nil
}

// OnMissing blames the policy that is at work. A cache looks at many headers that
// most requests do without, so it is left out.
func (v *visit) OnMissing(what string) {
	x := &v.exchange
	if len(x.Results) == 0 || x.State != pipeline.Running {
		return
	}
	if step := x.Results[len(x.Results)-1].Step; !step.Answers && !step.InvalidatesOnly {
		v.sim.OnMissing(step.Name, what)
	}
}
