// Package route finds the path of a spec that a request means, under every
// spelling that a back end might take for the same.
package route

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/go-chi/chi/v5"
)

// Route is one path to match.
type Route[T any] struct {
	Template *Template
	Subpaths bool // it takes everything below it too
	Value    T

	plain bool // its shape has only one reading
}

// Router matches paths. It is safe for concurrent use.
type Router[T any] struct {
	mux      *chi.Mux
	patterns map[string]*Route[T]
	fixed    map[string]*Route[T] // the patterns with no parameter, which need no search
	contexts sync.Pool
}

// New builds a router. No two routes may have one Shape.
func New[T any](routes []*Route[T]) *Router[T] {
	r := &Router[T]{mux: chi.NewMux(), patterns: map[string]*Route[T]{}, fixed: map[string]*Route[T]{}}
	r.contexts.New = func() any { return chi.NewRouteContext() }
	// chi tries regular expressions in the order given, so {name}.tar.gz must
	// come before {name}.gz.
	routes = slices.Clone(routes)
	slices.SortStableFunc(routes, func(a, b *Route[T]) int {
		return slices.CompareFunc(a.Template.segments, b.Template.segments, func(x, y segment) int {
			return cmp.Compare(y.weight(), x.weight())
		})
	})
	add := func(pattern string, route *Route[T]) {
		r.patterns[pattern] = route
		r.mux.Method(http.MethodGet, pattern, http.NotFoundHandler())
	}
	for _, route := range routes {
		shape := route.Template.Shape()
		if len(route.Template.names) == 0 {
			r.fixed[shape], route.plain = route, plain(shape)
		} else {
			add(shape, route)
		}
		if route.Subpaths {
			add(strings.TrimSuffix(shape, "/")+"/*", route)
		}
	}
	return r
}

// Match is the result of a search.
type Match[T any] struct {
	Route *Route[T] // nil if nothing matched
	// Path is what to forward: the path as sent, less dot segments and doubled
	// slashes, so that the back end cannot read it as another route.
	Path string
	// Ambiguous says that back ends differ on which route the path means.
	Ambiguous bool
}

// Find matches a path as it was sent, without the query.
func (r *Router[T]) Find(path string) Match[T] {
	if route := r.fixed[path]; route != nil && route.plain {
		return Match[T]{Route: route, Path: path}
	}
	if !strings.HasPrefix(path, "/") {
		return Match[T]{}
	}
	if plain(path) {
		route, _ := r.search(path)
		return Match[T]{Route: route, Path: path}
	}
	path = clean(path)
	route, below := r.search(canonical(path))
	match := Match[T]{Route: route, Path: path}
	if route == nil {
		return match
	}
	// An encoded slash stays inside a parameter, but /items/..%2Fadmin is
	// another path to some back ends.
	if fully := withoutParameters(slashes.Replace(path)); climbs(fully) && (!below || len(route.Template.segments) > 0) {
		other, otherBelow := r.search(canonical(clean(fully)))
		if match.Ambiguous = other != route && (below || other != nil && !otherBelow); match.Ambiguous {
			return match
		}
	}
	for _, loose := range looseReadings(path, len(route.Template.segments)) {
		if loose = clean(loose); loose == path {
			continue
		}
		switch other, otherBelow := r.search(canonical(loose)); {
		case other == route || other == nil:
		case below: // a catch-all must not become a way round another path's limits
			return r.Find(loose)
		case !otherBelow: // such as /items/new;x
			match.Ambiguous = true
		}
	}
	return match
}

// search looks a canonical path up. below says that it matched as a subpath.
func (r *Router[T]) search(path string) (route *Route[T], below bool) {
	if route := r.fixed[path]; route != nil {
		return route, false
	}
	context := r.contexts.Get().(*chi.Context)
	pattern := r.mux.Find(context, http.MethodGet, path)
	context.Reset()
	r.contexts.Put(context)
	return r.patterns[pattern], strings.HasSuffix(pattern, "*")
}
