package helpers

import (
	"context"

	"github.com/sluice-gateway/sluice/internal/message"
)

// Source supplies the parts of a request. The gateway has its own; Message is
// one for tests. Every string it returns must be safe to keep.
type Source interface {
	// Method is the HTTP method.
	Method() string
	// Path is the normalised path, without the query.
	Path() string
	// RawQuery is the query as sent, without the question mark.
	RawQuery() string
	// Header returns the value of the header's line number i, counted from 0.
	Header(name string, i int) (value string, ok bool)
	// Param is the value of a parameter that the operation declares.
	Param(name string) string
	// ClientIP is the client's address, without a port.
	ClientIP() string
	// Body returns the whole body, without content codings, as often as it is asked.
	Body() ([]byte, error)
	// Var resolves a variable that is not a part of the HTTP message.
	Var(name string) string
	// Context ends when the client hangs up.
	Context() context.Context
}

// Request is a read-only view of one request, with its variables. The strings
// that it returns are safe to keep; the Request itself is reused once the
// response is complete. It is not safe for concurrent use.
type Request struct {
	source Source
	vars   []variable
}

type variable struct{ name, value string }

// NewRequest returns a request that reads from source.
func NewRequest(source Source) *Request { return &Request{source: source} }

// Reset makes r a new request that reads from source. Helpers do not call it.
func (r *Request) Reset(source Source) {
	r.source = source
	r.vars = r.vars[:0]
}

// Source returns what r reads from.
func (r *Request) Source() Source { return r.source }

// Method returns the HTTP method, such as "GET".
func (r *Request) Method() string { return r.source.Method() }

// Path returns the path, with basePath and without the query. Its fixed parts
// are spelled as the spec spells them, however the client wrote them.
func (r *Request) Path() string { return r.source.Path() }

// Header returns the header's first value, or "". The name's case is ignored.
// A policy that reads it fails with AmbiguousRequest if the request gives different
// values, unless the header is a list. Headers never does so.
func (r *Request) Header(name string) string {
	value, _ := r.source.Header(name, 0)
	r.noteRead(message.Header, name, value)
	return value
}

// Headers returns the value of each line that has the header's name.
func (r *Request) Headers(name string) []string {
	var values []string
	for {
		value, ok := r.source.Header(name, len(values))
		if !ok {
			return values
		}
		values = append(values, value)
	}
}

// Query returns the query parameter's first value, decoded, or "". A policy that
// reads it fails with AmbiguousRequest if the request gives different values, unless
// the operation declares an array.
func (r *Request) Query(name string) string {
	value := message.FirstValue(r.source.RawQuery(), name)
	r.noteRead(message.Query, name, value)
	return value
}

// Param returns the value of a parameter that the operation declares, in the
// path, the query, a header, a cookie or a form. One that is absent gives its
// declared default, or "".
func (r *Request) Param(name string) string { return r.source.Param(name) }

// ClientIP returns the client's address. Behind a trusted proxy it is the
// address that the proxy reports.
func (r *Request) ClientIP() string { return r.source.ClientIP() }

// Body returns the whole body as the back end will read it, with gzip and
// deflate undone. The target still gets the bytes as they were sent, and the
// headers still describe those. Do not change the bytes. A body that is past
// the gateway's limit or cannot be decoded is an error, and the request is then
// refused, with 413 if it is too large.
func (r *Request) Body() ([]byte, error) { return r.source.Body() }

// Context ends when the client hangs up.
func (r *Request) Context() context.Context { return r.source.Context() }

// noteRead lets the gateway fail a policy that reads one of several different values.
func (r *Request) noteRead(in message.Place, name, value string) {
	if source, ok := r.source.(message.Source); ok {
		source.NoteRead(in, name, value)
	}
}
