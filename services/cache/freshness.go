package cache

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sluice-gateway/sluice/services"
)

// cacheLifetime returns for how long a response may be kept, at most ttl, and the
// headers that it varies by.
func cacheLifetime(status int, header []services.Field, ttl time.Duration, now time.Time) (time.Duration, []string) {
	if status != http.StatusOK && status != http.StatusNonAuthoritativeInfo && status != http.StatusNoContent {
		return 0, nil
	}
	var vary []string
	for _, field := range header {
		name := strings.ToLower(field.Name)
		eventStream := name == "content-type" && strings.HasPrefix(field.Value, "text/event-stream")
		switch {
		case name == "set-cookie", eventStream, !utf8.ValidString(field.Value):
			return 0, nil
		case name == "vary":
			vary = append(vary, listItems(field.Value)...)
		case name == "content-encoding":
			vary = append(vary, "accept-encoding")
		}
	}
	// The gateway sets the X-Forwarded headers, so the request cannot say what they are.
	if slices.ContainsFunc(vary, func(name string) bool { return name == "*" || strings.HasPrefix(name, "x-forwarded-") }) {
		return 0, nil
	}
	slices.Sort(vary)
	if remaining, stated := freshness(header, now); stated {
		ttl = min(ttl, remaining)
	}
	return ttl, slices.Compact(vary)
}

// freshness returns how much longer a response lets a shared cache use it, if it
// says so (RFC 9111, section 4.2). Of two statements of one kind, the shorter holds.
func freshness(header []services.Field, now time.Time) (remaining time.Duration, stated bool) {
	var age time.Duration
	var expiries []time.Time
	lifetimes := map[string][]time.Duration{}
	for _, field := range header {
		switch strings.ToLower(field.Name) {
		case "age":
			age = max(age, seconds(field.Value))
		case "date":
			if date, err := http.ParseTime(field.Value); err == nil {
				now = date // Expires is on the upstream's clock
			}
		case "expires":
			expires, _ := http.ParseTime(field.Value) // a malformed one, such as 0, is long past
			expiries = append(expiries, expires)
		case "cache-control":
			for _, directive := range listItems(field.Value) {
				word, value, _ := strings.Cut(directive, "=")
				if word == "private" || word == "no-store" || word == "no-cache" {
					return 0, true
				}
				lifetimes[word] = append(lifetimes[word], seconds(value))
			}
		}
	}
	var untilExpiry []time.Duration
	for _, expires := range expiries {
		untilExpiry = append(untilExpiry, max(0, expires.Sub(now)))
	}
	for _, given := range [][]time.Duration{lifetimes["s-maxage"], lifetimes["max-age"], untilExpiry} {
		if len(given) > 0 {
			return slices.Min(given) - age, true
		}
	}
	return 0, false
}

// seconds reads a count of seconds. A malformed one is 0, and a huge one 136 years.
func seconds(text string) time.Duration {
	count, _ := strconv.ParseUint(strings.Trim(text, `" `), 10, 32)
	return time.Duration(count) * time.Second
}
