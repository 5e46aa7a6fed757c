package spec

import (
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// named returns the entries of a map, or of a list whose items are maps with a
// name, maps from a name, or bare names.
func (r *reader) named(e tree.Entry) []tree.Entry {
	if e.Value.Is(tree.Map) {
		r.forbidOwnRepeats(e.Value, r.problems)
		return e.Value.Entries
	}
	var entries []tree.Entry
	for _, item := range e.Value.Elements() {
		r.forbidOwnRepeats(item, r.problems)
		switch name := item.Fold("name"); {
		case item.Is(tree.String):
			entries = append(entries, tree.Entry{Key: item.Text, Pos: item.Pos})
		case name.IsScalar():
			entries = append(entries, tree.Entry{Key: name.Text, Pos: item.Pos, Value: without(item, "name")})
		case item.Is(tree.Map) && item.Fold("provider") == nil:
			entries = append(entries, item.Entries...)
		default:
			r.problems.Errorf(item.Pos, "an entry of %s has no name; write it as NAME: {…}, or give it name: NAME", e.Key)
		}
	}
	return entries
}

func without(n *tree.Node, key string) *tree.Node {
	rest := tree.NewMap(n.Pos)
	for _, e := range n.Entries {
		if !strings.EqualFold(e.Key, key) {
			rest.Set(e)
		}
	}
	return rest
}

func (r *reader) readServices(blocks []tree.Entry) {
	declared := map[string]problem.Pos{}
	for _, block := range blocks {
		for _, e := range r.named(block) {
			if first, repeated := declared[e.Key]; repeated {
				reportRepeat(r.problems, tree.Repeat{Key: "the service " + e.Key, First: first, Last: e.Pos})
				continue
			}
			declared[e.Key] = e.Pos
			r.spec.Services = append(r.spec.Services, r.readService(e))
		}
	}
}

func (r *reader) readService(e tree.Entry) *Service {
	s := &Service{Name: e.Key, Pos: e.Pos, Options: tree.NewMap(e.Pos)}
	body := r.follow(e.Value, "", &s.Problems)
	r.forbidRepeats(body, &s.Problems)
	for _, field := range foldKeys(body, e.Pos, &s.Problems).Entries {
		switch nearest := problem.Nearest(field.Key, []string{"provider", "options"}); {
		case strings.EqualFold(field.Key, "provider"):
			s.Provider = field
		case strings.EqualFold(field.Key, "options"):
			s.Options = r.options(field, true, &s.Problems)
		case nearest != "":
			s.Problems.Errorf(field.Pos, "the service %s has the key %s; did you mean %s?", s.Name, field.Key, nearest)
		default:
			s.Problems.Warnf(field.Pos, "%s beside the provider of %s is ignored; if it is an option, move it under options", field.Key, s.Name)
		}
	}
	if !s.Provider.Value.Is(tree.String) {
		s.Problems.Errorf(e.Pos, "the service %s names no provider; add one, such as provider: volos-spikearrest-memory", s.Name)
	}
	return s
}

// options returns a map from any form that options are written in: a map,
// nothing, or the list of a volos constructor's arguments.
func (r *reader) options(e tree.Entry, positional bool, problems *problem.List) *tree.Node {
	value := r.follow(e.Value, "", problems)
	r.forbidRepeats(value, problems)
	all := &tree.Node{Kind: tree.Map, Pos: e.Pos}
	for i, part := range value.Elements() {
		switch {
		case part.Is(tree.Map):
			all.Entries = append(all.Entries, part.Entries...)
		case part.IsEmpty():
		case positional && i == 0 && value.Is(tree.List) && part.IsScalar():
			all.Entries = append(all.Entries, tree.Entry{Key: "name", Pos: part.Pos, Value: part})
		default:
			problems.Errorf(e.Pos, "%s holds %s; write its options as a map, or {} for none", e.Key, part.Describe())
		}
	}
	return foldKeys(all, e.Pos, problems)
}

// foldKeys copies a map, and reports keys that differ only in letter case.
func foldKeys(n *tree.Node, pos problem.Pos, problems *problem.List) *tree.Node {
	result, seen := tree.NewMap(pos), map[string]problem.Pos{}
	for _, e := range n.Pairs() {
		if first, repeated := seen[strings.ToLower(e.Key)]; repeated {
			reportRepeat(problems, tree.Repeat{Key: e.Key, First: first, Last: e.Pos})
			continue
		}
		seen[strings.ToLower(e.Key)] = e.Pos
		result.Set(e)
	}
	return result
}

func (r *reader) readLevel(n *tree.Node, f found) *Level {
	r.levels = append(r.levels, n)
	level := &Level{Apply: r.readApply(f[extApply]), Validate: r.truth(f[extValidate])}
	for _, e := range f[extController] {
		if level.Controller = e.Value.Str(); level.Controller == "" {
			r.problems.Warnf(e.Pos, "%s is %s and is ignored; give it a controller's name", e.Key, e.Value.Describe())
		}
	}
	for _, block := range f[extAuthorizations] {
		for _, e := range r.named(block) {
			level.Authorizations = append(level.Authorizations, r.readAuthorization(e))
		}
	}
	for _, e := range f[extUpstream] {
		level.Upstream = r.readUpstream(e)
	}
	return level
}

func (r *reader) readApply(blocks []tree.Entry) []Apply {
	var entries []Apply
	earlier := map[string]problem.Pos{} // in a block with another spelling
	for _, block := range blocks {
		first := len(entries)
		for _, e := range r.named(block) {
			if pos, repeated := earlier[e.Key]; repeated {
				reportRepeat(r.problems, tree.Repeat{Key: e.Key, First: pos, Last: e.Pos})
			}
			entries = append(entries, Apply{e.Key, e.Pos, r.options(e, false, r.problems)})
		}
		for _, entry := range entries[first:] {
			earlier[entry.Service] = entry.Pos
		}
	}
	return entries
}

// readAuthorization reads NAME: {scope: "a b"}, or NAME: [a, b].
func (r *reader) readAuthorization(e tree.Entry) Requirement {
	requirement := Requirement{Name: e.Key, Pos: e.Pos}
	r.forbidRepeats(e.Value, r.problems)
	for _, part := range e.Value.Elements() {
		if !part.Is(tree.Map) {
			requirement.Scopes = append(requirement.Scopes, r.scopes(part)...)
		}
		for _, field := range part.Pairs() {
			if key := strings.ToLower(field.Key); key != "scope" && key != "scopes" {
				r.problems.Errorf(field.Pos, "an authorization has no option %s; use scope", field.Key)
			}
			requirement.Scopes = append(requirement.Scopes, r.scopes(field.Value)...)
		}
	}
	return requirement
}

func (r *reader) scopes(n *tree.Node) []string {
	var scopes []string
	for _, item := range n.Elements() {
		if !item.IsScalar() && !item.IsEmpty() {
			r.problems.Errorf(item.Pos, "a scope is %s; write the scopes as a list of names", item.Describe())
		}
		scopes = append(scopes, strings.Fields(item.Str())...)
	}
	return scopes
}

func (r *reader) readUpstream(e tree.Entry) *Upstream {
	u := &Upstream{Pos: e.Pos, Options: tree.NewMap(e.Pos)}
	if e.Value.IsScalar() {
		u.Options.Set(tree.Entry{Key: "url", Pos: e.Pos, Value: e.Value})
		return u
	}
	options := r.options(e, false, r.problems)
	if apply, ok := options.Find("apply"); ok {
		u.Apply = r.readApply([]tree.Entry{apply})
	}
	u.Options = without(options, "apply")
	u.Options.Pos = e.Pos
	return u
}
