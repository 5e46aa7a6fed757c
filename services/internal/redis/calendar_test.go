package redis_test

import (
	"fmt"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services/internal/redis"
)

// calendarCases give a first request's time, and when its window ends.
var calendarCases = []struct{ options, first, end string }{
	// Summer time makes a day of 23 hours and one of 25.
	{"timeUnit: day, timeZone: Europe/Berlin", "2151-03-28T00:00:00+01:00", "2151-03-29T00:00:00+02:00"},
	{"timeUnit: day, timeZone: Europe/Berlin", "2151-10-31T00:00:00+02:00", "2151-11-01T00:00:00+01:00"},
	{"timeUnit: week, timeZone: America/New_York", "2151-03-10T12:00:00-05:00", "2151-03-15T00:00:00-04:00"},
	{"timeUnit: day, interval: 2, timeZone: UTC", "2151-03-10T12:00:00Z", "2151-03-12T00:00:00Z"},
	// These zones skip midnight, repeat it, and go back from it.
	{"timeUnit: day, timeZone: America/Santiago", "2151-09-04T12:00:00-04:00", "2151-09-05T01:00:00-03:00"},
	{"timeUnit: day, timeZone: America/Havana", "2151-11-06T12:00:00-04:00", "2151-11-07T00:00:00-04:00"},
	{"timeUnit: day, timeZone: America/Santiago", "2151-04-03T23:30:00-03:00", "2151-04-04T00:00:00-04:00"},
	// A start time is read in the zone, and keeps its time of day there.
	{"timeUnit: day, timeZone: Europe/Berlin, startTime: '2020-01-01 06:00'", "2151-07-01T05:00:00+02:00", "2151-07-01T06:00:00+02:00"},
	{"timeUnit: day, timeZone: Europe/Berlin, startTime: '2020-01-01 02:30'", "2151-03-27T12:00:00+01:00", "2151-03-28T03:00:00+02:00"},
	{"timeUnit: week, timeZone: Asia/Tokyo, startTime: '2030-01-06'", "2151-03-10T12:00:00+09:00", "2151-03-14T00:00:00+09:00"},
	{"timeUnit: hour, timeZone: Asia/Kolkata, startTime: '2020-01-01'", "2151-03-10T12:10:00+05:30", "2151-03-10T13:00:00+05:30"},
	// February is too short.
	{"timeUnit: month, resetDay: 31", "2151-01-31T00:00:00Z", "2151-02-28T00:00:00Z"},
	{"timeUnit: month, resetDay: 31", "2151-02-28T00:00:00Z", "2151-03-31T00:00:00Z"},
	{"timeUnit: month, resetDay: 30", "2152-02-28T12:00:00Z", "2152-02-29T00:00:00Z"},
	// The year ends.
	{"timeUnit: month, timeZone: Pacific/Auckland", "2151-12-31T23:00:00+13:00", "2152-01-01T00:00:00+13:00"},
	{"timeUnit: month, timeZone: Pacific/Honolulu", "2151-12-31T23:00:00-10:00", "2152-01-01T00:00:00-10:00"},
	{"timeUnit: month, resetDay: 15, timeZone: Asia/Singapore", "2151-12-15T00:00:00+08:00", "2152-01-15T00:00:00+08:00"},
	{"timeUnit: month, resetDay: 15, timeZone: Asia/Singapore", "2152-01-02T00:00:00+08:00", "2152-01-15T00:00:00+08:00"},
	{"timeUnit: month, interval: 3, resetDay: 15, startTime: '2020-02-15'", "2152-02-02T00:00:00Z", "2152-02-15T00:00:00Z"},
}

func TestQuotasFollowTheCalendarInMemory(t *testing.T) {
	for _, c := range calendarCases {
		g := Start(t, Fast, Config{Spec: QuotaSpec(c.options, "")})
		expectWindow(t, g, c.first, c.end, func(time.Time) {})
	}
}

// Redis is put on the virtual clock, so this test runs alone.
func TestQuotasFollowTheCalendarInRedis(t *testing.T) {
	server := StartRedis(t)
	t.Cleanup(redis.SetClock("tonumber(redis.call('GET', 'now'))"))
	setClock := func(now time.Time) { server.Do("SET", "now", fmt.Sprint(now.UnixMicro())) }
	for i, c := range calendarCases {
		setClock(Epoch)
		store := fmt.Sprintf("port: %s, timeout: 10s, onStoreError: deny, namespace: n%d", server.Port, i)
		g := Start(t, Fast, Config{Spec: OnRedis(QuotaSpec(c.options, ""), store)})
		expectWindow(t, g, c.first, c.end, setClock)
	}
}

func expectWindow(t *testing.T, g *Gateway, firstText, endText string, setStoreClock func(time.Time)) {
	t.Helper()
	first, err := time.Parse(time.RFC3339, firstText)
	Must(t, err)
	end, err := time.Parse(time.RFC3339, endText)
	Must(t, err)
	sendAt := func(now time.Time) Response {
		setStoreClock(now)
		g.Clock.AdvanceTo(now)
		return g.Send("/hello")
	}
	secondsLeft := sendAt(first).Header.Get("X-RateLimit-Reset")
	Equal(t, "the seconds left at "+firstText, secondsLeft, fmt.Sprint(int64(end.Sub(first).Seconds())))
	Equal(t, "the status just before "+endText, sendAt(end.Add(-time.Second)).Status, 429)
	Equal(t, "the status at "+endText, sendAt(end).Status, 200)
}
