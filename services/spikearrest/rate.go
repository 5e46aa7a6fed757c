package spikearrest

import (
	"fmt"
	"math"
	"math/bits"
	"strconv"
	"strings"
	"time"
)

// MaxAllow is the largest number of requests that a Rate may allow.
const MaxAllow int64 = 1_000_000_000

// never is longer than any real wait, and safe to add to a real time.
const never = math.MaxInt64 / 4

// Rate is a number of requests in a unit of time.
type Rate struct {
	Allow int64         // 1 to MaxAllow
	Per   time.Duration // time.Second or time.Minute
}

// PerSecond returns the rate of n requests a second.
func PerSecond(n int64) Rate { return Rate{n, time.Second} }

// PerMinute returns the rate of n requests a minute.
func PerMinute(n int64) Rate { return Rate{n, time.Minute} }

// ParseRate reads a rate in Apigee's form, such as "30pm" or "10ps".
func ParseRate(text string) (Rate, error) {
	rate, ok := parseRate(text)
	if !ok {
		return Rate{}, fmt.Errorf("spikearrest: invalid rate %q: write a whole number from 1 to %d and ps or pm", text, MaxAllow)
	}
	return rate, nil
}

func parseRate(text string) (Rate, bool) {
	text = strings.ToLower(strings.TrimSpace(text))
	if count, ok := strings.CutSuffix(text, "ps"); ok {
		return parseAllow(count, time.Second)
	}
	if count, ok := strings.CutSuffix(text, "pm"); ok {
		return parseAllow(count, time.Minute)
	}
	return Rate{}, false
}

func parseAllow(count string, per time.Duration) (Rate, bool) {
	n, err := strconv.ParseUint(count, 10, 32)
	rate := Rate{int64(n), per}
	return rate, err == nil && rate.valid()
}

// String returns the rate in Apigee's form.
func (r Rate) String() string {
	if r.Per == time.Minute {
		return strconv.FormatInt(r.Allow, 10) + "pm"
	}
	return strconv.FormatInt(r.Allow, 10) + "ps"
}

func (r Rate) valid() bool {
	return r.Allow >= 1 && r.Allow <= MaxAllow && (r.Per == time.Second || r.Per == time.Minute)
}

// span returns the length of n intervals in nanoseconds, rounded up.
func (r Rate) span(n int64) int64 {
	if n == 0 {
		return 0
	}
	return mulAddDiv(n, int64(r.Per), r.Allow, r.Allow-1)
}

// intervals returns how many whole intervals fit into the nanoseconds. The
// usual cases divide by a constant, which is several times quicker.
func (r Rate) intervals(elapsed int64) int64 {
	elapsed = max(elapsed, 0)
	high, product := bits.Mul64(uint64(elapsed), uint64(r.Allow))
	switch {
	case high != 0:
		return mulAddDiv(elapsed, r.Allow, int64(r.Per), 0)
	case r.Per == time.Second:
		return int64(product / uint64(time.Second))
	default:
		return int64(product / uint64(time.Minute))
	}
}

func (r Rate) slowerThan(other Rate) bool {
	return r.Allow*int64(other.Per/time.Second) < other.Allow*int64(r.Per/time.Second)
}

// mulAddDiv returns (n × factor + addend) / divisor without overflow, and at most never.
func mulAddDiv(n, factor, divisor, addend int64) int64 {
	high, low := bits.Mul64(uint64(n), uint64(factor))
	low, carry := bits.Add64(low, uint64(addend), 0)
	high += carry
	if high >= uint64(divisor) {
		return never
	}
	quotient, _ := bits.Div64(high, low, uint64(divisor))
	return int64(min(quotient, never))
}
