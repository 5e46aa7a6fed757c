// Package httpheader holds what several packages must agree on about HTTP headers.
package httpheader

// APIKey is the header that holds an API key if the spec names no other.
const APIKey = "X-API-Key"
