package helpers

import (
	"maps"
	"slices"
)

// Func computes a value for one request. The string is parsed like a
// variable's value, and an empty one counts as unset. An error or a panic
// gives that request a 500.
//
// A Func is called from many goroutines at once. It must not keep r after it
// returns.
type Func func(r *Request) (string, error)

// Registry holds helper functions by the two names that a spec gives them.
// Fill it before loading a gateway; it is not safe for concurrent changes.
type Registry struct {
	funcs map[string]Func
}

// NewRegistry returns an empty registry.
func NewRegistry() *Registry { return &Registry{} }

// Register makes fn available as {helper: helper, function: function},
// in place of any earlier function with those names.
func (g *Registry) Register(helper, function string, fn Func) {
	if g.funcs == nil {
		g.funcs = map[string]Func{}
	}
	g.funcs[helper+"."+function] = fn
}

// Lookup returns the function registered under the two names, or nil.
func (g *Registry) Lookup(helper, function string) Func {
	if g == nil {
		return nil
	}
	return g.funcs[helper+"."+function]
}

// Names lists the registered functions as "helper.function", sorted.
func (g *Registry) Names() []string {
	if g == nil {
		return nil
	}
	return slices.Sorted(maps.Keys(g.funcs))
}
