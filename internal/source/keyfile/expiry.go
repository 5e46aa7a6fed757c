package keyfile

import (
	"strings"
	"time"
)

// ExpiryHint says what ParseExpiry reads.
const ExpiryHint = "write a date such as 2030-01-31, or a time such as 2030-01-31T18:00:00Z"

var expiryLayouts = []string{
	"2006-1-2T15:04:05Z07:00",
	"2006-1-2T15:04:05Z0700",
	"2006-1-2T15:04:05",
	"2006-1-2T15:04Z07:00",
	"2006-1-2T15:04",
	"2006-1-2",
}

// ParseExpiry reads a time, in UTC unless it has an offset. A date is the start of that day.
func ParseExpiry(text string) (time.Time, bool) {
	text = strings.Replace(strings.TrimSpace(text), " ", "T", 1)
	for _, layout := range expiryLayouts {
		if expires, err := time.Parse(layout, text); err == nil {
			return expires, !expires.IsZero() // the zero time would mean never
		}
	}
	return time.Time{}, false
}
