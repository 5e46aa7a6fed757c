package services

import (
	"time"

	"github.com/sluice-gateway/sluice/helpers"
)

// Observer learns how a request ended. A policy returns one in its Verdict.
type Observer interface {
	// Done is called exactly once, however the request ends. For a WebSocket or
	// an event stream that is at the response's head, and otherwise at its end.
	// It must not block, and must not keep outcome.Request.
	Done(outcome Outcome)
}

// Outcome is how a request ended.
type Outcome struct {
	End End
	// Status is the response's status, whoever made it. It is 499 if the client
	// left before there was one.
	Status int
	// Latency is how long the target took, less the time spent waiting for the
	// client to send or to read. It is 0 if End is NotForwarded.
	Latency time.Duration
	// Time is when the request ended.
	Time time.Time
	// Request is the request, with its variables. It is nil for one that only
	// held a place in the buffer of a dry run.
	Request *helpers.Request
}

// End is the way in which a request ended.
type End uint8

// The ways in which a request ends.
const (
	// NotForwarded means that no target served the request: a step refused it, a
	// cache answered it, or the client left while it waited. A controller's
	// gateway.WriteError counts as a refusal, unless its status is 500, 502 or 504.
	NotForwarded End = iota
	// TargetAnswered means that the upstream or the controller gave the Status.
	TargetAnswered
	// TargetFailed means that the target could not be reached, or gave no valid answer.
	TargetFailed
	// TargetTimedOut means that the upstream's timeout ran out.
	TargetTimedOut
	// ClientLeft means that the client hung up, or broke its upload off, before
	// the target answered.
	ClientLeft
)
