package quota

import (
	"errors"
	"fmt"
	"time"

	"github.com/sluice-gateway/sluice/internal/words"
)

// Unit is the unit of a quota's window.
type Unit string

// The units. A Month is a calendar month.
const (
	Minute Unit = "minute"
	Hour   Unit = "hour"
	Day    Unit = "day"
	Week   Unit = "week"
	Month  Unit = "month"
)

// maxWindow keeps every window's end within the range of int64 nanoseconds.
const maxWindow = 50 * 366 * 24 * time.Hour

// length returns the unit's length, the longest one for a month, or 0 if the
// unit is unknown.
func (u Unit) length() time.Duration {
	const day = 24 * time.Hour
	switch u {
	case Minute:
		return time.Minute
	case Hour:
		return time.Hour
	case Day:
		return day
	case Week:
		return 7 * day
	case Month:
		return 31 * day
	}
	return 0
}

// period says when windows begin and end. Times are in nanoseconds.
type period struct {
	unit     Unit
	interval int64
	start    time.Time // windows are aligned to it; if zero, they open with a request
	rolling  bool
	zone     *time.Location // whose calendar days, weeks and months follow; nil for none
	resetDay int            // on which a month begins; 0 for the first
}

func (p period) span() int64 { return p.interval * int64(p.unit.length()) }

// length is that of the window around now.
func (p period) length(now int64) time.Duration {
	begin, end := p.windowAt(now)
	return time.Duration(end - begin)
}

// windowAt returns the window that a request at now opens or falls into.
func (p period) windowAt(now int64) (begin, end int64) {
	if p.followsCalendar() {
		return p.calendarWindowAt(now)
	}
	begin = now
	if !p.start.IsZero() {
		begin -= modulo(now-p.start.UnixNano(), p.span())
	}
	return begin, begin + p.span()
}

func modulo(a, b int64) int64 { return (a%b + b) % b }

// check returns what is wrong with the period, and the option at fault.
func (p period) check() (option string, err error) {
	switch {
	case p.unit.length() == 0:
		return "timeUnit", fmt.Errorf("unknown unit %q; use minute, hour, day, week or month", p.unit)
	case p.interval < 1 || p.interval > int64(maxWindow/p.unit.length()):
		return "interval", fmt.Errorf("an interval of %d is out of range; a window is from one %s to 50 years long", p.interval, p.unit)
	case !p.start.IsZero() && (p.start.Year() < 1970 || p.start.Year() > 2200):
		return "startTime", errors.New("the start time is out of range; use one from 1970 to 2200")
	case p.rolling && p.unit == Month:
		return "rollingWindow", errors.New("calendar months cannot roll; use a unit of day and an interval of 30")
	case p.rolling && !p.start.IsZero():
		return "rollingWindow", errors.New("a rolling window has no start time; keep one of the two")
	case p.rolling && p.zone != nil:
		return "timeZone", errors.New("a rolling window follows no calendar; keep one of the two")
	case p.resetDay < 0 || p.resetDay > 31:
		return "resetDay", fmt.Errorf("a month has no day %d; use one from 1 to 31", p.resetDay)
	case p.resetDay != 0 && p.unit != Month:
		return "resetDay", errors.New("only a month has a reset day; use a unit of month, or align other windows with a start time")
	}
	return "", nil
}

// String gives the window's length, such as "hour" or "2 days".
func (p period) String() string {
	if p.interval == 1 {
		return string(p.unit)
	}
	return words.Count(p.interval, string(p.unit))
}
