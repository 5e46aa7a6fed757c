package spikearrest

import (
	"fmt"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/waitqueue"
)

// policy is a spike arrest as applied in one place.
type policy struct {
	service  *service
	use      services.Use
	rate     rateOption
	priority services.Value
	fault    *services.Fault // the violation, if the rate is fixed
}

// Apply implements services.Policy.
func (p *policy) Apply(call *services.Call) (v services.Verdict) {
	req := request{
		demand:  demand{rate: p.rate.fixed, weight: call.Weight, sliding: p.service.sliding},
		key:     call.Key,
		site:    p.use.Site,
		fault:   p.fault,
		canWait: call.CanWait,
		resume:  call.Resume,
	}
	if err := p.resolve(call.Request, &req); err != nil {
		return services.Verdict{Fault: services.FaultOf(err)}
	}
	if req.weight > req.rate.Allow && (call.WeightFromRequest || req.sliding) {
		req.refuseOverweight(&v)
		return v
	}
	if limiter := p.service.redisLimiter; limiter != nil {
		limiter.take(call.Now.UnixNano(), req, &v)
	} else {
		p.service.memory.take(call.Now.UnixNano(), &req, &v)
	}
	return v
}

// resolve fills in what comes from the request.
func (p *policy) resolve(r *helpers.Request, req *request) error {
	if value := p.rate.value; value != nil {
		text, err := value.Resolve(r)
		if err != nil {
			return err
		}
		if text == "" {
			return unresolvedRate(value.String(), p.service.name)
		}
		rate, ok := p.rate.parse(text)
		if !ok {
			return invalidRate(text)
		}
		req.rate = rate
		req.rateFromRequest = rate != p.rate.fixed
	}
	if value := p.service.slidingValue; value != nil {
		text, err := value.Resolve(r)
		if err != nil {
			return err
		}
		if sliding, ok := parseBool(text); ok {
			req.sliding = sliding
		}
	}
	if value := p.service.fairBy; value != nil {
		name, err := value.Resolve(r)
		if err != nil {
			return err
		}
		req.class = waitqueue.ClassOf(0, name)
	}
	if value := p.priority; value != nil {
		text, err := value.Resolve(r)
		if err != nil {
			return err
		}
		req.class.Priority = waitqueue.ParsePriority(text)
	}
	return nil
}

// Describe implements services.Policy.
func (p *policy) Describe() string {
	s := p.service
	rate := p.rate.fixed
	weight := max(p.use.Weight, 1)
	var text strings.Builder
	switch {
	case p.rate.value != nil && s.sliding:
		fmt.Fprintf(&text, "a sliding window at the rate in %s", p.rate.value)
	case p.rate.value != nil:
		fmt.Fprintf(&text, "evenly spaced at the rate in %s", p.rate.value)
	case s.sliding:
		fmt.Fprintf(&text, "%s in any %s", words.Count(rate.Allow/weight, "request"), words.Duration(rate.Per))
	default:
		fmt.Fprintf(&text, "1 request every %s", words.Duration(time.Duration(rate.span(weight))))
	}
	if p.rate.value != nil && rate.Allow > 0 {
		fmt.Fprintf(&text, " (%v if unset)", rate)
	}
	if p.use.Key != "" {
		text.WriteString(" " + p.use.Key)
	}
	if p.rate.value == nil && weight > 1 {
		fmt.Fprintf(&text, " (%v at weight %d)", rate, weight)
	}
	if s.slidingValue != nil {
		fmt.Fprintf(&text, "; %s chooses between smoothing and the window", s.slidingValue)
	}
	if s.burst > 1 && !s.sliding {
		fmt.Fprintf(&text, "; %s may pass together", words.Number(s.burst))
	}
	if s.bufferSize > 0 {
		p.describeBuffer(&text, weight)
	}
	if s.redis != nil {
		text.WriteString("; " + s.redis.Describe())
	}
	return text.String()
}

func (p *policy) describeBuffer(text *strings.Builder, weight int64) {
	s := p.service
	fmt.Fprintf(text, "; %s may wait", words.Number(int64(s.bufferSize)))
	longest := p.longestWait(weight)
	if s.maxWait > 0 && (longest == 0 || s.maxWait < longest) {
		fmt.Fprintf(text, ", none for more than %s", words.Duration(s.maxWait))
	} else if longest > 0 {
		fmt.Fprintf(text, ", the last for %s", words.Duration(longest))
	}
	if p.priority != nil {
		if number, literal := p.priority.Literal(); literal {
			fmt.Fprintf(text, ", at priority %d", waitqueue.ParsePriority(number))
		} else {
			fmt.Fprintf(text, ", the highest %s first", p.priority)
		}
	}
	if s.fairBy != nil {
		fmt.Fprintf(text, ", taking turns by %s", s.fairBy)
	}
}

// longestWait returns how long the last request of a full buffer waits, or 0 if
// that depends on the requests.
func (p *policy) longestWait(weight int64) time.Duration {
	if p.rate.value != nil || p.use.Weight <= 0 || p.service.prioritised {
		return 0
	}
	rate := p.rate.fixed
	waiting := int64(p.service.bufferSize)
	perWindow := rate.Allow / weight
	if p.service.sliding && perWindow > 0 {
		windowCount := (waiting + perWindow - 1) / perWindow
		return rate.Per * time.Duration(windowCount)
	}
	return time.Duration(rate.span(waiting * weight))
}
