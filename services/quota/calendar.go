package quota

import (
	"cmp"
	"time"
	_ "time/tzdata" // a container has no time zone data of its own
)

const (
	secondsPerDay = 24 * 60 * 60
	firstMonday   = 4 // in days since 1 January 1970
)

// followsCalendar says whether windows begin on dates, and so differ in length.
func (p period) followsCalendar() bool {
	return p.unit == Month || p.zone != nil && (p.unit == Day || p.unit == Week)
}

func (p period) location() *time.Location { return cmp.Or(p.zone, time.UTC) }

// calendarWindowAt is windowAt for a period that follows the calendar. It counts in
// dates: months since the year 0 for a Month, and otherwise days since 1970.
func (p period) calendarWindowAt(now int64) (begin, end int64) {
	date := p.dateAt(now)
	dates := p.interval
	if p.unit == Week {
		dates *= 7
	}
	switch {
	case !p.start.IsZero():
		date -= modulo(date-p.startDate(), dates)
	case p.unit == Week:
		date -= modulo(date-firstMonday, 7)
	}
	return p.beginningOf(date), p.beginningOf(date + dates)
}

// dateAt returns the last date that has begun.
func (p period) dateAt(now int64) int64 {
	local := time.Unix(0, now).In(p.location())
	date := dayOf(local)
	if p.unit == Month {
		date = monthOf(local)
	}
	if now < p.beginningOf(date) {
		return date - 1
	}
	if now >= p.beginningOf(date+1) { // the clocks have gone back over midnight
		return date + 1
	}
	return date
}

func (p period) startDate() int64 {
	if p.unit == Month {
		return monthOf(p.start)
	}
	return dayOf(p.start.In(p.location()))
}

// beginningOf returns when a window that begins on the date does so.
func (p period) beginningOf(date int64) int64 {
	if p.unit == Month {
		month := time.Month(date + 1)
		lastDay := time.Date(0, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
		day := min(max(p.resetDay, 1), lastDay)
		return p.whenClocksShow(time.Date(0, month, day, 0, 0, 0, 0, time.UTC))
	}
	wall := time.Unix(date*secondsPerDay, 0).UTC()
	if !p.start.IsZero() {
		start := wallClock(p.start.In(p.location()))
		wall = wall.Add(start.Sub(start.Truncate(24 * time.Hour)))
	}
	return p.whenClocksShow(wall)
}

// whenClocksShow returns the first moment at which the zone's clocks show the wall
// time or a later one. Summer time may skip a time of day, or repeat it.
func (p period) whenClocksShow(wall time.Time) int64 {
	t := wall.Add(-24 * time.Hour).In(p.location()) // too early in any zone
	for {
		reached := t.Add(max(wall.Sub(wallClock(t)), 0))
		_, change := t.ZoneBounds()
		if change.IsZero() || reached.Before(change) || !change.After(t) {
			return reached.UnixNano()
		}
		t = change
	}
}

// wallClock returns what t's zone shows, as a time in UTC.
func wallClock(t time.Time) time.Time {
	_, offset := t.Zone()
	return t.Add(time.Duration(offset) * time.Second).UTC()
}

func dayOf(t time.Time) int64 { return wallClock(t).Truncate(24*time.Hour).Unix() / secondsPerDay }

// monthOf goes by t's own zone, so that 1 January at +01:00 is not December.
func monthOf(t time.Time) int64 {
	year, month, _ := t.Date()
	return int64(year)*12 + int64(month) - 1
}
