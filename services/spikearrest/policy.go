package spikearrest

import (
	"fmt"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

// policy is a spike arrest as applied in one place.
type policy struct {
	service *service
	use     services.Use
	rate    rateOption
	fault   *services.Fault // the violation, if the rate is fixed
}

// Apply implements services.Policy.
func (p *policy) Apply(call *services.Call) (v services.Verdict) {
	a := ask{
		claim: claim{p.rate.fixed, call.Weight, p.service.slides},
		key:   call.Key, site: p.use.Site, fault: p.fault, canWait: call.CanWait, resume: call.Resume,
	}
	if err := p.resolve(call.Request, &a); err != nil {
		return services.Verdict{Fault: services.FaultOf(err)}
	}
	if a.weight > a.rate.Allow && (call.WeightFromRequest || a.sliding) {
		a.tooHeavy(&v)
		return v
	}
	if shared := p.service.shared; shared != nil {
		shared.take(call.Now.UnixNano(), a, &v)
	} else {
		p.service.memory.take(call.Now.UnixNano(), &a, &v)
	}
	return v
}

// resolve fills in what comes from the request.
func (p *policy) resolve(r *helpers.Request, a *ask) error {
	if value := p.rate.value; value != nil {
		text, err := value.Resolve(r)
		if err != nil {
			return err
		}
		if text == "" {
			return unresolvedRate(value.String(), p.service.name)
		}
		var ok bool
		if a.rate, ok = p.rate.parse(text); !ok {
			return invalidRate(text)
		}
		a.ownRate = a.rate != p.rate.fixed
	}
	if value := p.service.mode; value != nil {
		text, err := value.Resolve(r)
		if err != nil {
			return err
		}
		if sliding, ok := parseBool(text); ok {
			a.sliding = sliding
		}
	}
	if value := p.service.fairBy; value != nil {
		name, err := value.Resolve(r)
		if err != nil {
			return err
		}
		a.client = clientID(name)
	}
	return nil
}

// Describe implements services.Policy.
func (p *policy) Describe() string {
	s, rate, weight := p.service, p.rate.fixed, max(p.use.Weight, 1)
	var text strings.Builder
	switch {
	case p.rate.value != nil && s.slides:
		fmt.Fprintf(&text, "a sliding window at the rate in %s", p.rate.value)
	case p.rate.value != nil:
		fmt.Fprintf(&text, "evenly spaced at the rate in %s", p.rate.value)
	case s.slides:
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
	if s.mode != nil {
		fmt.Fprintf(&text, "; %s chooses between smoothing and the window", s.mode)
	}
	if s.burst > 1 && !s.slides {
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
	s, rate := p.service, p.rate.fixed
	fmt.Fprintf(text, "; %s may wait", words.Number(int64(s.bufferSize)))
	var longest time.Duration
	if p.rate.value == nil && p.use.Weight > 0 {
		longest = time.Duration(rate.span(int64(s.bufferSize) * weight))
		if each := rate.Allow / weight; s.slides && each > 0 {
			longest = rate.Per * time.Duration((int64(s.bufferSize)+each-1)/each)
		}
	}
	if s.maxWait > 0 && (longest == 0 || s.maxWait < longest) {
		fmt.Fprintf(text, ", none for more than %s", words.Duration(s.maxWait))
	} else if longest > 0 {
		fmt.Fprintf(text, ", the last for %s", words.Duration(longest))
	}
	if s.fairBy != nil {
		fmt.Fprintf(text, ", taking turns by %s", s.fairBy)
	}
}
