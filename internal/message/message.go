// Package message is the one reading of a request's query, form and cookies.
// Variables, credentials, validation and the cache all use it, so that no
// spelling of a request means one thing to one of them and another to the next.
package message

// Place is a part of a request that holds named values, as Swagger names it.
type Place string

// The places.
const (
	Path   Place = "path"
	Query  Place = "query"
	Header Place = "header"
	Cookie Place = "cookie"
	Form   Place = "formData"
)

// Source is what the gateway's helpers.Source offers beyond the public interface.
type Source interface {
	// NoteRead is told that one value of a query parameter or a header was read.
	// If a policy read it and the request gives others, the gateway fails that policy.
	NoteRead(in Place, name, value string)
	// Ambiguous says whether the running policy has read such a value.
	Ambiguous() bool
	// HeaderRepeats returns the header's lines after the first, and those whose
	// names differ from it only by underscores.
	HeaderRepeats(name string) []string
	// Origin is equal for two requests only if their target is told the same
	// scheme, host and port.
	Origin() string
}
