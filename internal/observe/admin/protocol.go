package admin

// This file is the JSON of the usage and reset routes. It is a promise: scripts
// and the commands of other releases rely on it.

// The routes, which take POST so that no key is in a URL.
const (
	UsagePath = "/usage"
	ResetPath = "/reset"
)

// The bounds of one request.
const (
	MaxRequestBytes = 4 << 20
	MaxKeys         = 1000
)

// Request is the body of both routes. A reset takes exactly one key.
type Request struct {
	Service string   `json:"service"`
	Keys    []string `json:"keys,omitempty"`
	Clients []Client `json:"clients,omitempty"`
}

// Client is the variables that an entry of a key file sets, by name.
type Client map[string]string

// Response is the answer of both routes.
type Response struct {
	// Usage has a row for each key, and then for each client. After a reset, it is
	// what the key had used before.
	Usage   []Usage `json:"usage,omitempty"`
	Warning string  `json:"warning,omitempty"`
	Error   string  `json:"error,omitempty"`
}

// Usage is what one key has used.
type Usage struct {
	Key          string `json:"key"`
	Used         int64  `json:"used"`
	Limit        *int64 `json:"limit,omitempty"`
	Remaining    *int64 `json:"remaining,omitempty"`
	ResetSeconds int64  `json:"resetSeconds"`
}
