package spec

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// catalogue gathers the distinct parameters or request bodies of a spec as
// normalised JSON, for the Swagger or OpenAPI library to decode. The library
// sees nothing else, so a flaw elsewhere in the file cannot stop it, and it is
// given no $ref to follow.
type catalogue struct {
	ids     map[*tree.Node]string
	objects map[string]any
}

func newCatalogue() *catalogue {
	return &catalogue{ids: map[*tree.Node]string{}, objects: map[string]any{}}
}

func (c *catalogue) add(n *tree.Node, normalise func(*tree.Node) map[string]any) {
	if _, known := c.ids[n]; !known {
		id := "n" + strconv.Itoa(len(c.ids))
		c.ids[n], c.objects[id] = id, normalise(n)
	}
}

// fields copies the named texts and flags of n, each as its proper JSON type.
func fields(n *tree.Node, texts, flags []string) map[string]any {
	object := map[string]any{}
	for _, key := range texts {
		if value := n.Get(key); value.IsScalar() {
			object[key] = value.Text
		}
	}
	for _, key := range flags {
		if value, ok := n.Get(key).Truth(); ok {
			object[key] = value
		}
	}
	return object
}

// requestProblems is where flaws in an operation's parameters go: they are
// errors only if requests are validated against them.
func (r *reader) requestProblems(op pending, read func(*problem.List)) {
	var problems problem.List
	read(&problems)
	r.problems.Merge(&problems, !op.Validate)
}

// parameters returns an operation's parameter objects, with those of its path
// that it does not override.
func (r *reader) parameters(op pending, places []string) []*tree.Node {
	var all []*tree.Node
	index := map[string]int{}
	r.requestProblems(op, func(problems *problem.List) {
		for _, item := range slices.Concat(op.item.Get("parameters").Elements(), op.node.Get("parameters").Elements()) {
			n := r.follow(item, "parameters", problems)
			name, in := n.Get("name").Str(), location(n.Get("in").Str(), places)
			switch {
			case n.IsEmpty():
			case in == "" || name == "" && in != "body":
				problems.Warnf(n.Pos, "this parameter is not checked, since it lacks a name or a valid in; give it both (in is one of %s)",
					strings.Join(places, ", "))
			case in == "path" && !slices.Contains(op.path.Template.Names(), name):
				problems.Warnf(n.Pos, "the path parameter %s is not checked, since %s has no {%s}; correct the name", name, op.path.Template, name)
			default:
				if in == "body" {
					name = ""
				}
				if i, overrides := index[in+" "+name]; overrides {
					all[i] = n
				} else {
					index[in+" "+name], all = len(all), append(all, n)
				}
			}
		}
	})
	return all
}

// location returns the one of places that in means, or "".
func location(in string, places []string) string {
	if i := slices.IndexFunc(places, func(p string) bool { return strings.EqualFold(p, in) }); i >= 0 {
		return places[i]
	}
	return ""
}

// schema returns the schema for a request's part, or nil if it is not checked.
func (r *reader) schema(op pending, n *tree.Node, depth int) *Schema {
	if !op.Validate || n.IsEmpty() {
		return nil
	}
	return r.schemas.add(n, depth, r.problems)
}

// mediaType strips the parameters from a media type.
func mediaType(text string) string {
	kind, _, _ := strings.Cut(text, ";")
	return strings.ToLower(strings.TrimSpace(kind))
}

// IsJSON says whether a media type without parameters is a kind of JSON.
func IsJSON(kind string) bool {
	return strings.HasSuffix(kind, "/json") || strings.HasSuffix(kind, "+json")
}

// readSchemes normalises the security definitions for a library.
func (r *reader) readSchemes(definitions *tree.Node) map[string]any {
	schemes := map[string]any{}
	definitions = r.follow(definitions, "", r.problems)
	r.forbidOwnRepeats(definitions, r.problems)
	for _, e := range definitions.Pairs() {
		var problems problem.List
		n := r.follow(e.Value, "", &problems)
		r.forbidOwnRepeats(n, &problems)
		r.problems.Merge(&problems, !slices.ContainsFunc(r.spec.Services, func(s *Service) bool { return s.Name == e.Key }))
		schemes[e.Key] = fields(n, []string{"type", "name", "in", "scheme"}, nil)
	}
	return schemes
}

func newScheme(kind, in, name, prefix string) Scheme {
	switch kind = strings.ToLower(kind); kind {
	case "apikey":
		return Scheme{In: strings.ToLower(in), Name: name}
	case "basic":
		prefix = kind
	case "oauth2", "openidconnect":
		prefix = "bearer"
	case "http":
	default:
		return Scheme{}
	}
	return Scheme{In: "header", Name: "Authorization", Prefix: strings.ToLower(prefix)}
}
