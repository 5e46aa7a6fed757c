// Package services defines what a provider is: the thing that a spec names
// under x-a127-services and applies with x-a127-apply. The built-in providers
// are in the packages below this one, and gateway.WithProvider adds your own.
//
// A gateway uses a provider in this order:
//
//  1. Provider.Open reads a service's options.
//  2. Service.Policy reads each apply entry of that service.
//  3. Service.Start runs if the whole spec is sound. Nothing before it may
//     connect to anything, because `sluice check` stops after step 2.
//  4. Policy.Apply judges requests.
//
// A reload repeats the steps on new Service values. State that must outlive a
// reload is held through Keep.
//
// Policies see no sockets and never read the wall clock, so the same code
// serves live traffic and the simulator.
package services

import (
	"io"
	"log/slog"
	"time"

	"github.com/sluice-gateway/sluice/helpers"
)

// DefaultKey is the bucket of a request whose key is empty or unset.
const DefaultKey = "_default"

// Provider makes services of one kind.
type Provider struct {
	// Name is what a spec writes after "provider:".
	Name string

	// Open reads a service's options. It reports mistakes through options, and
	// returns a Service even then, so that the apply entries are checked too.
	Open func(options Options) Service

	// Keyed makes the gateway read the option "key" and fill Call.Key.
	Keyed bool

	// KeyVariable is the variable that gives the key when the spec names none.
	// If it is empty, that key is DefaultKey.
	KeyVariable string

	// Weighted makes the gateway read the option "weight" and fill Call.Weight.
	Weighted bool

	// Authenticates lets a service enforce the security definition of the same
	// name. Use.Credential then says what is required.
	Authenticates bool

	// Answers says that a policy may answer in the target's place, with
	// Verdict.Response, and record the target's answer, as a cache does.
	Answers bool
}

// Service is one entry of x-a127-services.
type Service interface {
	// Policy builds the policy for one place where the service is applied.
	// entry holds that place's own options.
	Policy(entry Options, use Use) Policy

	// Start takes up the service's state. It must not wait for the network.
	Start(host Host)
}

// Use describes one place where a service is applied.
type Use struct {
	// Site names the place, and stays the same across reloads.
	Site string
	// Key says in words what the key is, or is empty if there is one bucket.
	Key string
	// Weight is the weight, or 0 if it comes from the request.
	Weight int64
	// Credential is set where the service enforces a security definition.
	Credential Credential
}

// Credential says where a security definition puts its credential.
type Credential struct {
	In     string   // "header", "query" or "cookie"; empty if there is no definition
	Name   string   // the name of that header, parameter or cookie
	Scheme string   // "bearer" or "basic" if the value starts with that word
	Scopes []string // all of these are required
}

// Policy is a service as applied in one place.
type Policy interface {
	// Apply judges one request. It is called from many goroutines at once, and
	// must not keep call.
	Apply(call *Call) Verdict

	// Describe says in plain words what the policy enforces.
	Describe() string
}

// Call is one request before one policy.
type Call struct {
	Request *helpers.Request
	Now     time.Time
	// Operation names the request's operation, such as "GET /pets/{id}".
	Operation string
	// Upstream names the back end that the request is bound for. It is empty if
	// the target is a Go handler.
	Upstream string
	// HasBody says whether the request has a body, of a declared length or not.
	HasBody bool

	// Key is the bucket, never empty, for a Keyed provider.
	Key string
	// Weight is at least 1 for a Weighted provider.
	Weight int64
	// WeightFromRequest says that the client may have chosen the weight.
	WeightFromRequest bool

	// CanWait is false while the gateway holds as many waiting requests as it may.
	CanWait bool
	// Resume delivers the final verdict after Apply returned one with a Waiter.
	// It does not block, and may be kept and called from any goroutine.
	Resume func(Verdict)
}

// Host is what the gateway offers to a service that starts. The gateway
// implements this interface, and may add methods to it.
type Host interface {
	// Name is the service's name in the spec.
	Name() string
	// Clock is the only source of time that a service may use.
	Clock() Clock
	// Logger is the gateway's log.
	Logger() *slog.Logger
	// Simulated says that the traffic is not real: connect to nothing.
	Simulated() bool
	// Keep is the untyped form of the function Keep.
	Keep(key string, open func() io.Closer) io.Closer
	// Share is like Keep, but all services that give one key get one value.
	Share(key string, open func() io.Closer) io.Closer
}

// Keep returns state that outlives reloads: what open returned earlier for a
// service with this name and provider and for this key, or else a new value.
// The gateway closes the value once no loaded spec uses it. Call Keep from Start,
// and not from within open.
func Keep[T io.Closer](host Host, key string, open func() T) T {
	return host.Keep(key, func() io.Closer { return open() }).(T)
}

// Reporter is a Service that has figures for the metrics and the live page.
type Reporter interface {
	Report() Report
}

// Report is a started service's state at one moment.
type Report struct {
	Keys       int64  // live keys or entries held in memory
	Overflowed int64  // requests so far that were counted in the overflow bucket
	Store      string // the external store's address, if there is one
	StoreDown  bool
}
