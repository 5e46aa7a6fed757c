package services

import (
	"time"

	"github.com/sluice-gateway/sluice/helpers"
)

// Options are the options of a service or of an apply entry. The gateway
// implements this interface, and may add methods to it.
//
// Names match in any letter case. A getter reports a bad value with its file
// and line and returns the fallback, so a provider reads straight through. An
// option that no getter asked for is reported as unknown.
type Options interface {
	// Has says whether the option is given.
	Has(name string) bool
	// String reads text.
	String(name, fallback string) string
	// Strings reads a list of texts, or one text.
	Strings(name string) []string
	// Choice reads one of choices, in any letter case, singular or plural.
	Choice(name, fallback string, choices ...string) string
	// Int reads a whole number from least to most.
	Int(name string, fallback, least, most int64) int64
	// Bool reads true or false.
	Bool(name string, fallback bool) bool
	// Duration reads a time such as "1.5s", or a number of milliseconds.
	Duration(name string, fallback time.Duration) time.Duration
	// Path reads a file name, relative to the spec. Under --watch a change to
	// that file reloads the gateway. It is empty if the option is not given.
	Path(name string) string

	// Value reads a literal, a variable or a helper. It is nil if the option is
	// not given. The access log records what it resolves to.
	Value(name string) Value
	// Key is like Value, for an option that names a client: it may be a list,
	// an IPv6 client.ip stands for its /64, and logs show it only as a hash.
	Key(name string) Value

	// Errorf reports a mistake at the option's line. Say what the fix is.
	Errorf(name, format string, args ...any)
	// Warnf reports something that does not stop the gateway from starting.
	Warnf(name, format string, args ...any)
	// ErrorAt reports a mistake in another file.
	ErrorAt(file string, line int, message string)
}

// Value is an option that may differ from request to request. The gateway
// implements this interface, and may add methods to it.
type Value interface {
	// Resolve returns the value for a request, or its default, or "" if it is
	// unset. Return an error to the gateway as Verdict.Fault with FaultOf.
	Resolve(r *helpers.Request) (string, error)
	// Literal returns the value if it is the same for all requests. Otherwise
	// it returns the default and false.
	Literal() (string, bool)
	// String names the variable or the helper, for messages.
	String() string
}
