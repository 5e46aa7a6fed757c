package spikearrest

import (
	"cmp"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
	"github.com/sluice-gateway/sluice/services/internal/redis"
)

const maxBufferSize = 1_000_000

// MemoryProvider returns volos-spikearrest-memory, whose limit holds for one
// process.
func MemoryProvider() services.Provider {
	return services.Provider{
		Name: "volos-spikearrest-memory", Keyed: true, Weighted: true,
		Open: func(o services.Options) services.Service { return readService(o) },
	}
}

// RedisProvider returns volos-spikearrest-redis, whose limit holds for all the
// gateways that share a Redis or Valkey store.
func RedisProvider() services.Provider {
	return services.Provider{
		Name: "volos-spikearrest-redis", Keyed: true, Weighted: true,
		Open: func(o services.Options) services.Service {
			s := readService(o)
			s.redis = redis.ReadOptions(o, true)
			return s
		},
	}
}

// service is a spike arrest as a spec declares it.
type service struct {
	settings
	name   string // in messages: the policy file's name for it, or else the spec's
	unit   time.Duration
	rate   rateOption
	slides bool           // useEffectiveCount, or its default
	mode   services.Value // useEffectiveCount, if it comes from the request
	fairBy services.Value
	redis  *redis.Options // nil for the memory provider

	memory *memory
	shared *shared // nil unless Redis is in use
}

func readService(o services.Options) *service {
	s := &service{name: o.String("name", ""), unit: time.Second, fairBy: o.Key("fairBy")}
	if o.Choice("timeUnit", "second", "second", "minute") == "minute" {
		s.unit = time.Minute
	}
	s.rate = readRate(o, s.unit, rateOption{fixed: Rate{1, s.unit}})
	if !o.Has("timeUnit") {
		s.unit = cmp.Or(s.rate.fixed.Per, s.unit)
	}
	s.settings = settings{
		burst:      o.Int("burst", 1, 1, MaxAllow),
		bufferSize: int(o.Int("bufferSize", 0, 0, maxBufferSize)),
		maxWait:    o.Duration("maxWait", 0),
		maxKeys:    o.Int("maxKeys", keytable.DefaultLimit, 1, MaxAllow),
		rates:      map[string]siteRate{},
	}
	if o.Has("maxWait") && s.maxWait == 0 {
		s.maxWait = 1 // given as 0: any wait is too long
	}
	if mode := o.Value("useEffectiveCount"); mode != nil {
		text, literal := mode.Literal()
		var ok bool
		if s.slides, ok = parseBool(text); !ok && (literal || text != "") {
			o.Errorf("useEffectiveCount", "useEffectiveCount is %q; write true or false", text)
		}
		if !literal {
			s.mode = mode
		}
	}
	for _, name := range []string{"fairBy", "maxWait"} {
		if o.Has(name) && s.bufferSize == 0 {
			o.Warnf(name, "%s has no effect without a buffer; set bufferSize to the number of requests that may wait", name)
		}
	}
	if s.fairBy != nil && s.bufferSize == 1 {
		o.Warnf("fairBy", "a buffer of one cannot be shared; make bufferSize larger than the number of clients that wait at once")
	}
	if s.burst > 1 && s.slides && s.mode == nil {
		o.Warnf("burst", "burst has no effect on a sliding window, which lets its whole allowance pass at once; remove it")
	}
	return s
}

func parseBool(text string) (value, ok bool) {
	text = strings.TrimSpace(text)
	value = strings.EqualFold(text, "true")
	return value, value || strings.EqualFold(text, "false")
}

// rateOption is allow or rate, on a service or on an apply entry.
type rateOption struct {
	fixed Rate           // the rate, or the default of value; zero if value has none
	value services.Value // set if the rate comes from the request
	unit  time.Duration  // set for allow, which is a bare number
}

func readRate(o services.Options, unit time.Duration, inherited rateOption) rateOption {
	allow, rate := o.Value("allow"), o.Value("rate")
	name, fix := "rate", "Write a whole number from 1 to 1000000000 and then ps or pm, such as 30pm"
	option := rateOption{value: rate}
	switch {
	case allow != nil && rate != nil:
		o.Errorf("rate", "both rate and allow are given, and they say the same thing; keep one")
	case allow != nil:
		name, fix = "allow", "allow is a whole number from 1 to 1000000000; for a form such as 30pm, use rate"
		option = rateOption{value: allow, unit: unit}
	case rate == nil:
		return inherited
	}
	text, literal := option.value.Literal()
	if literal || text != "" {
		var ok bool
		if option.fixed, ok = option.parse(text); !ok {
			o.Errorf(name, "%v %s", invalidRate(text), fix)
			return inherited
		}
	}
	if literal {
		option.value = nil
	}
	return option
}

func (r rateOption) parse(text string) (Rate, bool) {
	if r.unit != 0 {
		return parseAllow(strings.TrimSpace(text), r.unit)
	}
	return parseRate(text)
}

// slowest lists the slowest rate of each unit that the option can yield.
func (r rateOption) slowest() []Rate {
	switch {
	case r.value == nil:
		return []Rate{r.fixed}
	case r.unit != 0:
		return []Rate{{1, r.unit}}
	}
	return []Rate{PerSecond(1), PerMinute(1)}
}

// Policy implements services.Service.
func (s *service) Policy(entry services.Options, use services.Use) services.Policy {
	p := &policy{service: s, use: use, rate: readRate(entry, s.unit, s.rate)}
	for _, rate := range p.rate.slowest() {
		s.include(rate, s.slides)
		if s.mode != nil {
			s.include(rate, !s.slides)
		}
	}
	s.chosenWeights, s.heaviest = s.chosenWeights || use.Weight == 0, max(s.heaviest, use.Weight)
	fixed := siteRate{p.rate.fixed, p.rate.value != nil}
	if p.rate.value == nil {
		p.fault = violation(p.rate.fixed)
		if s.slides && use.Weight > p.rate.fixed.Allow {
			entry.Errorf("weight", "a weight of %d never fits into a window of %v; lower the weight or raise the rate",
				use.Weight, p.rate.fixed)
		}
	}
	if len(s.rates) == 0 {
		s.common = fixed
	} else if s.common != fixed {
		s.common = siteRate{}
	}
	s.rates[use.Site] = fixed
	return p
}

// Start implements services.Service.
func (s *service) Start(host services.Host) {
	s.name = cmp.Or(s.name, host.Name())
	s.memory = services.Keep(host, "buckets", func() *memory { return newMemory(host.Clock()) })
	s.memory.configure(s.settings)
	if s.redis != nil && !host.Simulated() {
		client := s.redis.Start(host, "spike")
		s.shared = services.Keep(host, "lines", func() *shared { return &shared{local: s.memory, lines: map[string]*line{}} })
		s.shared.configure(client)
	}
}

// Report implements services.Reporter.
func (s *service) Report() services.Report {
	if s.shared != nil {
		return s.shared.client.Load().Report(s.memory.report())
	}
	return s.memory.report()
}
