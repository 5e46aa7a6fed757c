package spikearrest

import (
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// rateOption is allow or rate, on a service or on an apply entry.
type rateOption struct {
	fixed Rate           // the rate, or the default of value; zero if value has none
	value services.Value // set if the rate comes from the request
	unit  time.Duration  // set for allow, which is a bare number
}

func readRate(o services.Options, unit time.Duration, inherited rateOption) rateOption {
	allow := o.Value("allow")
	rate := o.Value("rate")
	name := "rate"
	fix := "Write a whole number from 1 to 1000000000 and then ps or pm, such as 30pm"
	option := rateOption{value: rate}
	switch {
	case allow != nil && rate != nil:
		o.Errorf("rate", "both rate and allow are given, and they say the same thing; keep one")
	case allow != nil:
		name = "allow"
		fix = "allow is a whole number from 1 to 1000000000; for a form such as 30pm, use rate"
		option = rateOption{value: allow, unit: unit}
	case rate == nil:
		return inherited
	}
	text, literal := option.value.Literal()
	if literal || text != "" {
		var ok bool
		option.fixed, ok = option.parse(text)
		if !ok {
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
