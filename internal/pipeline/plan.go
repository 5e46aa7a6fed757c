// Package pipeline runs one request through a compiled spec: it routes it, puts
// it before each policy, and says what to answer or where to send it.
//
// It sees no socket and reads no wall clock. The net/http handler, the fast lane
// and the simulator each supply a Wire and carry out what an Exchange decides.
package pipeline

import (
	"crypto/x509"
	"log/slog"
	"net/netip"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/logs"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/internal/spec/route"
	"github.com/sluice-gateway/sluice/services"
)

// Plan is a compiled spec. It does not change while it serves.
type Plan struct {
	Title      string
	Router     *route.Router[*Resource]
	Operations []*Operation
	ByName     map[string]*Step // for controllers that apply a service in code
	Faults     Faults
	CORS       *CORS
	Config     map[string]string

	Trusted []netip.Prefix
	MaxBody int64
	Clock   services.Clock
	Log     *slog.Logger
	Room    *Room

	// Observers are told of every finished request.
	Observers []Observer
	// Mask, if set, makes an Exchange record its values, with keys as Mask gives them.
	Mask func(key string) string
	// PathIsKey and AddressIsKey say that a key may be made of these, so that
	// they must not be logged whole.
	PathIsKey, AddressIsKey bool

	own Step // stands for the gateway where no policy is at fault
}

// Observer is told of every finished request, on its goroutine.
type Observer interface {
	Finished(x *Exchange)
}

// Meter is told what one service decides, as it happens.
type Meter interface {
	Waiting(change int64)
	Decided(x *Exchange, r *Result)
}

// Resource is the operations of one path.
type Resource struct {
	Operations []*Operation
	Allow      string // the methods, for a 405
}

// Operation returns the operation for a method, or nil. HEAD falls back to GET.
func (r *Resource) Operation(method string) *Operation {
	for _, op := range r.Operations {
		if op.Method == method {
			return op
		}
	}
	if method == "HEAD" {
		return r.Operation("GET")
	}
	return nil
}

// Operation is a flat list of steps and a target.
type Operation struct {
	Method   string
	Template *route.Template
	Subpaths bool
	Params   []*spec.Param
	Steps    []*Step

	// The target is the Controller, else the Upstream, else the handler that
	// the gateway wraps as middleware.
	Controller string
	Upstream   *Upstream
	// Records says that a policy may want the target's answer.
	Records bool
	// Private lists the variables by which the upstream can tell clients apart.
	Private []string
}

// Upstream is a back end.
type Upstream struct {
	URL     *url.URL
	Prefix  string        // the URL's path, encoded, without a trailing slash
	Timeout time.Duration // for the response's head
	Headers []HeaderTemplate
	CAs     *x509.CertPool // nil for the system's
	CAText  string         // what CAs was made from
}

// Step is one thing that a request must get past: a service's policy, the
// operation's security, or a check of the gateway's own.
type Step struct {
	Name string // the service, or one of the names below for a step that has none

	Policy      services.Policy
	Alias       string // the policy file's name for it
	DisplayName string
	Key         *Value
	Weight      *Value // nil unless it comes from the request
	FixedWeight int64
	Exempt      *Exempt
	DryRun      bool
	Continue    bool   // continueOnError
	Status      int    // of a refusal; 0 for the style's
	Label       string // the name in the RateLimit headers; empty to send none
	Answers     bool
	Implied     bool // the spec applies it to another method of the path
	Meter       Meter

	// AnyOf is met if all the steps of one alternative are.
	AnyOf [][]*Step

	Check func(x *Exchange) services.Verdict
	About string // what Check does, in words

	rendered atomic.Pointer[rendering]
	lines    logs.Throttle
}

// The names of the steps that are not services.
const (
	SecurityStep   = "security"
	ValidationStep = "validation"
)

// Exempt says which requests skip a step.
type Exempt struct {
	Value    *Value
	Texts    map[string]bool
	Networks []netip.Prefix
}

func (e *Exempt) covers(value string) bool {
	if value == "" || e.Texts[value] {
		return value != ""
	}
	address, err := netip.ParseAddr(value)
	return err == nil && contains(e.Networks, address.Unmap())
}

func contains(networks []netip.Prefix, address netip.Addr) bool {
	for _, network := range networks {
		if network.Contains(address) {
			return true
		}
	}
	return false
}

// Room counts the requests that wait, across reloads.
type Room struct {
	limit   int64
	waiting atomic.Int64
	phantom atomic.Int64 // places that dry runs hold; they never crowd out a real request
	closing atomic.Bool
	closed  chan struct{}
}

// NewRoom returns a room for so many waiting requests.
func NewRoom(limit int64) *Room { return &Room{limit: limit, closed: make(chan struct{})} }

// Waiting returns the number of requests that wait.
func (r *Room) Waiting() int64 { return r.waiting.Load() }

// Close answers 503 to every request that waits or would wait.
func (r *Room) Close() {
	if !r.closing.Swap(true) {
		close(r.closed)
	}
}

// Closed says whether the gateway has given up on the requests that are left.
func (r *Room) Closed() bool { return r.closing.Load() }
