package helpers

import (
	"cmp"
	"context"
	"strings"
)

// Message is a request written out by hand, as a Source for testing helpers
// and policies. The zero value is GET /.
type Message struct {
	Verb    string            // the method
	Target  string            // the path and the query, such as "/hello?name=x"
	Headers map[string]string // names in any letter case
	Params  map[string]string // declared parameters
	Vars    map[string]string // such as client_id
	IP      string            // the client's address
	Content []byte            // the body
}

// Method implements Source.
func (m *Message) Method() string { return cmp.Or(m.Verb, "GET") }

// Path implements Source.
func (m *Message) Path() string {
	path, _, _ := strings.Cut(m.Target, "?")
	return cmp.Or(path, "/")
}

// RawQuery implements Source.
func (m *Message) RawQuery() string {
	_, query, _ := strings.Cut(m.Target, "?")
	return query
}

// Header implements Source.
func (m *Message) Header(name string, i int) (string, bool) {
	for key, value := range m.Headers {
		if i == 0 && strings.EqualFold(key, name) {
			return value, true
		}
	}
	return "", false
}

// Param implements Source.
func (m *Message) Param(name string) string { return m.Params[name] }

// ClientIP implements Source.
func (m *Message) ClientIP() string { return m.IP }

// Body implements Source.
func (m *Message) Body() ([]byte, error) { return m.Content, nil }

// Var implements Source.
func (m *Message) Var(name string) string { return m.Vars[name] }

// Context implements Source.
func (m *Message) Context() context.Context { return context.Background() }
