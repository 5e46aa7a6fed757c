package spec

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// securityDefinitions returns the entries of securityDefinitions or
// securitySchemes, with their references resolved. A flaw in one is an error
// only if a service of its name enforces it.
func (r *reader) securityDefinitions(section *tree.Node) []tree.Entry {
	section = r.follow(section, "", r.problems)
	r.forbidOwnRepeats(section, r.problems)
	var definitions []tree.Entry
	for _, e := range section.Pairs() {
		var problems problem.List
		e.Value = r.follow(e.Value, "", &problems)
		r.forbidOwnRepeats(e.Value, &problems)
		enforced := slices.ContainsFunc(r.spec.Services, func(s *Service) bool { return s.Name == e.Key })
		r.problems.Merge(&problems, !enforced)
		definitions = append(definitions, e)
	}
	return definitions
}

// newScheme says where a security definition's credential is, given its type,
// in, name and scheme fields.
func newScheme(kind, in, name, httpScheme string) Scheme {
	switch strings.ToLower(kind) {
	case "apikey":
		return Scheme{In: strings.ToLower(in), Name: name}
	case "basic":
		return authorizationHeader("basic")
	case "oauth2", "openidconnect":
		return authorizationHeader("bearer")
	case "http":
		return authorizationHeader(strings.ToLower(httpScheme))
	}
	return Scheme{}
}

func authorizationHeader(prefix string) Scheme {
	return Scheme{In: "header", Name: "Authorization", Prefix: prefix}
}

// readSecurity returns the alternatives of a security key, or inherited if there is none.
func (r *reader) readSecurity(n *tree.Node, inherited [][]Requirement) [][]Requirement {
	if n.Is(tree.Null) {
		return inherited
	}
	r.wellPlaced[n] = true
	if n.Is(tree.Map) && n.IsEmpty() && len(inherited) > 0 {
		r.problems.Warnf(n.Pos, "security: {} switches off the root's security here; write security: [] if that is meant, or remove it")
	}
	r.forbidRepeats(n, r.problems)
	var alternatives [][]Requirement
	for _, item := range n.Elements() {
		alternatives = append(alternatives, r.readRequirements(item))
	}
	return alternatives
}

// readRequirements reads one entry of security: a map from names to scopes, or a bare name.
func (r *reader) readRequirements(item *tree.Node) []Requirement {
	if item.Is(tree.String) {
		return []Requirement{{Name: item.Text, Pos: item.Pos}}
	}
	if !item.Is(tree.Map) {
		r.problems.Errorf(item.Pos, "an entry of security is %s; write it as - NAME: []", item.Describe())
	}
	var requirements []Requirement
	for _, e := range item.Pairs() {
		requirements = append(requirements, Requirement{Name: e.Key, Pos: e.Pos, Scopes: r.readScopes(e.Value)})
	}
	return requirements
}

// readAuthorization reads NAME: {scope: "a b"}, or NAME: [a, b].
func (r *reader) readAuthorization(e tree.Entry) Requirement {
	requirement := Requirement{Name: e.Key, Pos: e.Pos}
	r.forbidRepeats(e.Value, r.problems)
	for _, part := range e.Value.Elements() {
		if !part.Is(tree.Map) {
			requirement.Scopes = append(requirement.Scopes, r.readScopes(part)...)
		}
		for _, field := range part.Pairs() {
			if key := strings.ToLower(field.Key); key != "scope" && key != "scopes" {
				r.problems.Errorf(field.Pos, "an authorization has no option %s; use scope", field.Key)
			}
			requirement.Scopes = append(requirement.Scopes, r.readScopes(field.Value)...)
		}
	}
	return requirement
}

func (r *reader) readScopes(n *tree.Node) []string {
	var scopes []string
	for _, item := range n.Elements() {
		if !item.IsScalar() && !item.IsEmpty() {
			r.problems.Errorf(item.Pos, "a scope is %s; write the scopes as a list of names", item.Describe())
		}
		scopes = append(scopes, strings.Fields(item.Str())...)
	}
	return scopes
}
