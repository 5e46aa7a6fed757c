package spikearrest

import (
	"cmp"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
	"github.com/sluice-gateway/sluice/services/internal/redis"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

const maxBufferSize = 1_000_000

// MemoryProvider returns volos-spikearrest-memory, whose limit holds for one
// process.
func MemoryProvider() services.Provider {
	return services.Provider{
		Name:     "volos-spikearrest-memory",
		Keyed:    true,
		Weighted: true,
		Open:     func(o services.Options) services.Service { return readService(o) },
	}
}

// RedisProvider returns volos-spikearrest-redis, whose limit holds for all the
// gateways that share a Redis or Valkey store.
func RedisProvider() services.Provider {
	return services.Provider{
		Name:     "volos-spikearrest-redis",
		Keyed:    true,
		Weighted: true,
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
	name         string // in messages: the policy file's name for it, or else the spec's
	unit         time.Duration
	rate         rateOption
	sliding      bool           // useEffectiveCount, or its default
	slidingValue services.Value // useEffectiveCount, if it comes from the request
	fairBy       services.Value
	priority     services.Value // unless an apply entry has its own
	prioritised  bool           // some entry's requests have a priority, and so can overtake any other's
	redis        *redis.Options // nil for the memory provider

	memory       *memoryLimiter
	redisLimiter *redisLimiter // nil unless Redis is in use
}

func readService(o services.Options) *service {
	s := &service{
		name:     o.String("name", ""),
		unit:     time.Second,
		fairBy:   o.Key("fairBy"),
		priority: waitqueue.ReadPriority(o, nil),
	}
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
	s.readAlgorithm(o)
	s.warnOfUnusedOptions(o)
	return s
}

// readAlgorithm reads useEffectiveCount, which chooses the sliding window over smoothing.
func (s *service) readAlgorithm(o services.Options) {
	value := o.Value("useEffectiveCount")
	if value == nil {
		return
	}
	text, literal := value.Literal()
	sliding, ok := parseBool(text)
	if !ok && (literal || text != "") {
		o.Errorf("useEffectiveCount", "useEffectiveCount is %q; write true or false", text)
	}
	s.sliding = sliding
	if !literal {
		s.slidingValue = value
	}
}

func (s *service) warnIfUnbuffered(o services.Options, names ...string) {
	for _, name := range names {
		if o.Has(name) && s.bufferSize == 0 {
			o.Warnf(name, "%s has no effect without a buffer; set bufferSize to the number of requests that may wait", name)
		}
	}
}

func (s *service) warnOfUnusedOptions(o services.Options) {
	s.warnIfUnbuffered(o, "fairBy", "priority", "maxWait")
	if s.fairBy != nil && s.bufferSize == 1 {
		o.Warnf("fairBy", "a buffer of one cannot be shared; make bufferSize larger than the number of clients that wait at once")
	}
	if s.burst > 1 && s.sliding && s.slidingValue == nil {
		o.Warnf("burst", "burst has no effect on a sliding window, which lets its whole allowance pass at once; remove it")
	}
}

func parseBool(text string) (value, ok bool) {
	text = strings.TrimSpace(text)
	value = strings.EqualFold(text, "true")
	return value, value || strings.EqualFold(text, "false")
}

// Policy implements services.Service.
func (s *service) Policy(entry services.Options, use services.Use) services.Policy {
	p := &policy{service: s, use: use, rate: readRate(entry, s.unit, s.rate), priority: waitqueue.ReadPriority(entry, s.priority)}
	s.warnIfUnbuffered(entry, "priority")
	s.prioritised = s.prioritised || p.priority != nil
	for _, rate := range p.rate.slowest() {
		s.include(rate, s.sliding)
		if s.slidingValue != nil {
			s.include(rate, !s.sliding)
		}
	}
	s.weightsVary = s.weightsVary || use.Weight == 0
	s.maxFixedWeight = max(s.maxFixedWeight, use.Weight)
	s.addSite(use.Site, siteRate{Rate: p.rate.fixed, fallback: p.rate.value != nil})
	if p.rate.value == nil {
		p.fault = violation(p.rate.fixed)
		if s.sliding && use.Weight > p.rate.fixed.Allow {
			entry.Errorf("weight", "a weight of %d never fits into a window of %v; lower the weight or raise the rate",
				use.Weight, p.rate.fixed)
		}
	}
	return p
}

func (s *service) addSite(site string, rate siteRate) {
	if len(s.rates) == 0 {
		s.commonRate = rate
	} else if s.commonRate != rate {
		s.commonRate = siteRate{}
	}
	s.rates[site] = rate
}

// Start implements services.Service.
func (s *service) Start(host services.Host) {
	s.name = cmp.Or(s.name, host.Name())
	s.memory = services.Keep(host, "buckets", func() *memoryLimiter { return newMemoryLimiter(host.Clock()) })
	s.memory.configure(s.settings)
	if s.redis != nil && !host.Simulated() {
		client := s.redis.Start(host, "spike")
		s.redisLimiter = services.Keep(host, "queues", func() *redisLimiter { return newRedisLimiter(s.memory) })
		s.redisLimiter.configure(client)
	}
}

// Report implements services.Reporter.
func (s *service) Report() services.Report {
	if s.redisLimiter != nil {
		return s.redisLimiter.client.Load().Report(s.memory.report())
	}
	return s.memory.report()
}
