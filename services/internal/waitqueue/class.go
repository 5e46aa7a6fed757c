package waitqueue

import (
	"hash/maphash"
	"strconv"
	"strings"
)

// Class says how a request is ranked. The zero value is that of a limiter that
// uses neither priorities nor clients.
type Class struct {
	Priority int    // higher is served first and shed last
	Client   uint64 // clients of one priority take turns
}

var clientSeed = maphash.MakeSeed()

// ClassOf returns a request's class. It keeps only a hash of the client's name,
// which may be long.
func ClassOf(priority int, client string) Class {
	if client == "" {
		return Class{Priority: priority}
	}
	return Class{Priority: priority, Client: maphash.String(clientSeed, client)}
}

// ParsePriority reads a decimal integer, ignoring the space around it. One that
// is out of range becomes the nearest int, and any other text is 0.
func ParsePriority(text string) int {
	text = strings.TrimSpace(text)
	// Atoi reports an overflow without reading on, so it cannot judge the syntax.
	digits := strings.TrimLeft(text, "+-")
	if digits == "" || strings.ContainsFunc(digits, isNotDigit) {
		return 0
	}
	priority, _ := strconv.Atoi(text) // with an error it gives the nearest int, or 0 for two signs
	return priority
}

func isNotDigit(r rune) bool { return r < '0' || r > '9' }
