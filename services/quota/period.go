package quota

import (
	"time"

	"github.com/sluice-gateway/sluice/internal/words"
)

// Unit is the unit of a quota's window.
type Unit string

// The units. A Month is a calendar month in UTC.
const (
	Minute Unit = "minute"
	Hour   Unit = "hour"
	Day    Unit = "day"
	Week   Unit = "week"
	Month  Unit = "month"
)

// longest keeps every window's end within the range of int64 nanoseconds.
const longest = 50 * 366 * 24 * time.Hour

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
}

func (p period) span() int64 { return p.interval * int64(p.unit.length()) }

// length is that of the window around now.
func (p period) length(now int64) time.Duration {
	begin, end := p.around(now)
	return time.Duration(end - begin)
}

// around returns the window that a request at now opens or falls into.
func (p period) around(now int64) (begin, end int64) {
	if p.unit == Month {
		first := monthOf(time.Unix(0, now).UTC())
		if !p.start.IsZero() {
			first -= modulo(first-monthOf(p.start), p.interval)
		}
		return monthStart(first), monthStart(first + p.interval)
	}
	begin = now
	if !p.start.IsZero() {
		begin -= modulo(now-p.start.UnixNano(), p.span())
	}
	return begin, begin + p.span()
}

// monthOf goes by t's own zone, so that 1 January at +01:00 is not December.
func monthOf(t time.Time) int64 {
	year, month, _ := t.Date()
	return int64(year)*12 + int64(month) - 1
}

func monthStart(month int64) int64 {
	return time.Date(0, time.Month(month+1), 1, 0, 0, 0, 0, time.UTC).UnixNano()
}

func modulo(a, b int64) int64 { return (a%b + b) % b }

// String gives the window's length, such as "hour" or "2 days".
func (p period) String() string {
	if p.interval == 1 {
		return string(p.unit)
	}
	return words.Count(p.interval, string(p.unit))
}
