package quota

import (
	"fmt"
	"strconv"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// readPeriod reads the options that say when windows begin and end.
func readPeriod(o services.Options) period {
	p := period{
		unit:     Unit(o.Choice("timeUnit", "minute", "minute", "hour", "day", "week", "month")),
		interval: o.Int("interval", 1, 1, MaxAllow),
		rolling:  o.Bool("rollingWindow", false),
		zone:     readZone(o),
		resetDay: int(o.Int("resetDay", 0, 1, 31)),
	}
	p.start = readStart(o, p.location())
	option, err := p.check()
	switch {
	case err != nil:
		o.Errorf(option, "%s: %v", option, err)
	case p.zone != nil && !p.followsCalendar() && p.start.IsZero():
		o.Warnf("timeZone", "timeZone has no effect on windows of minutes or hours; remove it, or align them with startTime")
	case p.unit == Month && !p.start.IsZero() && p.start.UnixNano() != p.beginningOf(p.startDate()):
		first := time.Unix(0, p.beginningOf(p.startDate())).In(p.location())
		o.Warnf("startTime", "a month begins at midnight on its resetDay, so only the month of startTime counts; "+
			"write %s, or set resetDay and timeZone", first.Format(time.RFC3339))
	}
	return p
}

func readZone(o services.Options) *time.Location {
	name := o.String("timeZone", "")
	if name == "" {
		return nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil || zone == time.Local { // gateways that share a quota must agree on its zone
		o.Errorf("timeZone", "timeZone %q is not a time zone; write an IANA name, such as Europe/Berlin or UTC", name)
		return nil
	}
	return zone
}

var startLayouts = []string{
	time.RFC3339,
	"2006-1-2T15:04:05Z0700",
	"2006-1-2T15:04:05",
	"2006-1-2 15:04:05Z07:00",
	"2006-1-2 15:04:05",
	"2006-1-2 15:04",
	"2006-1-2",
}

func readStart(o services.Options, zone *time.Location) time.Time {
	text := o.String("startTime", "")
	if text == "" {
		return time.Time{}
	}
	for _, layout := range startLayouts {
		if start, err := time.ParseInLocation(layout, text, zone); err == nil {
			return start
		}
	}
	// A smaller number is more likely seconds, or a date, than a time before 1973.
	if milliseconds, err := strconv.ParseInt(text, 10, 64); err == nil && (milliseconds == 0 || milliseconds >= 1e11) {
		return time.UnixMilli(milliseconds).In(zone)
	}
	o.Errorf("startTime", "startTime %q is not a time; write it as 2027-01-01T00:00:00Z, or in epoch milliseconds", text)
	return time.Time{}
}

// describeAlignment says when windows begin, as the end of a sentence.
func (p period) describeAlignment() string {
	var text string
	if p.resetDay > 1 {
		text += fmt.Sprintf(", beginning on day %d", p.resetDay)
	}
	if !p.start.IsZero() && p.unit == Month {
		text += ", counted from " + p.start.Format("January 2006")
	} else if !p.start.IsZero() {
		text += ", counted from " + p.start.In(p.location()).Format(time.RFC3339)
	}
	if p.zone != nil && p.followsCalendar() {
		text += ", by the calendar of " + p.zone.String()
	}
	return text
}
