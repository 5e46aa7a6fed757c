package concurrency

import (
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

const (
	maxBufferSize = 1_000_000
	highestLimit  = 1_000_000
)

// Provider returns sluice-concurrency, which bounds the requests in flight.
func Provider() services.Provider {
	return services.Provider{
		Name:  "sluice-concurrency",
		Keyed: true,
		Open:  func(o services.Options) services.Service { return readService(o) },
	}
}

// service is a concurrency limit as a spec declares it.
type service struct {
	settings
	defaults policyOptions
	gates    *gates
}

// policyOptions are the options that an apply entry may set for itself.
type policyOptions struct {
	limit    services.Value // nil if it is learned
	fairBy   services.Value
	priority services.Value
}

func readService(o services.Options) *service {
	s := &service{}
	s.defaults = readPolicyOptions(o, policyOptions{})
	s.learns = s.defaults.limit == nil
	if !s.learns {
		text, _ := s.defaults.limit.Literal()
		s.limit, _ = parseLimit(text)
	}
	s.readBounds(o)
	s.readBuffer(o)
	return s
}

func (s *service) readBounds(o services.Options) {
	s.minLimit = int(o.Int("minLimit", 1, 1, highestLimit))
	s.maxLimit = int(o.Int("maxLimit", int64(max(defaultMaxLimit, s.minLimit)), 1, highestLimit))
	if s.minLimit > s.maxLimit {
		o.Errorf("minLimit", "minLimit is %d, above maxLimit of %d; lower the one or raise the other", s.minLimit, s.maxLimit)
	}
	for _, name := range []string{"minLimit", "maxLimit"} {
		if o.Has(name) && !s.learns {
			o.Warnf(name, "%s has no effect on a fixed limit; remove it, or write limit: auto", name)
		}
	}
}

func (s *service) readBuffer(o services.Options) {
	s.bufferSize = int(o.Int("bufferSize", 0, 0, maxBufferSize))
	s.maxWait = o.Duration("maxWait", 0)
	if o.Has("bufferSize") && s.bufferSize == 0 || o.Has("maxWait") && s.maxWait == 0 {
		s.bufferSize = NoBuffer
	}
	s.warnIfUnbuffered(o)
}

func (s *service) warnIfUnbuffered(o services.Options) {
	for _, name := range []string{"fairBy", "priority"} {
		if o.Has(name) && s.bufferSize == NoBuffer {
			o.Warnf(name, "%s has no effect without a buffer; remove bufferSize: 0 and maxWait: 0", name)
		}
	}
}

func readPolicyOptions(o services.Options, options policyOptions) policyOptions {
	if value := o.Key("fairBy"); value != nil {
		options.fairBy = value
	}
	options.priority = waitqueue.ReadPriority(o, options.priority)
	if value := o.Value("limit"); value != nil {
		options.limit = checkLimit(o, value)
	}
	return options
}

// checkLimit returns nil for a limit that is learned.
func checkLimit(o services.Options, value services.Value) services.Value {
	text, literal := value.Literal()
	if literal && strings.EqualFold(strings.TrimSpace(text), "auto") {
		return nil
	}
	if _, ok := parseLimit(text); !ok && (literal || text != "") {
		o.Errorf("limit", "limit is %q; write auto, or a whole number from 1 to %d", text, highestLimit)
	}
	return value
}

func parseLimit(text string) (int, bool) {
	limit, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || limit < 1 || limit > highestLimit {
		return 0, false
	}
	return limit, true
}

// Policy implements services.Service.
func (s *service) Policy(entry services.Options, use services.Use) services.Policy {
	p := &policy{service: s, use: use, policyOptions: readPolicyOptions(entry, s.defaults)}
	s.warnIfUnbuffered(entry)
	switch {
	case s.learns != (p.limit == nil):
		entry.Errorf("limit", "one service cannot have both a learned and a fixed limit; declare a second service for this one")
	case s.learns && use.Key != "":
		entry.Errorf("key", "a learned limit is one for each upstream, so it takes no key; "+
			"use fairBy to share it among clients, or give a fixed limit")
	}
	if p.limit != nil {
		if text, literal := p.limit.Literal(); literal {
			p.fixedLimit, _ = parseLimit(text)
		}
	}
	return p
}

// Start implements services.Service.
func (s *service) Start(host services.Host) {
	s.gates = services.Keep(host, "gates", func() *gates { return newGates(host.Clock()) })
	s.gates.configure(s.settings)
}

// States returns the state for each upstream that has had a request, by its name.
// Limits with a key, and those before a Go handler, are under the empty name.
func (s *service) States() map[string]State { return s.gates.states() }
