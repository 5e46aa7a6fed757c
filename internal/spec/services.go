package spec

import (
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// namedEntries returns the entries of a map, or of a list whose items are maps with a
// name, maps from a name, or bare names.
func (r *reader) namedEntries(e tree.Entry) []tree.Entry {
	if e.Value.Is(tree.Map) {
		r.forbidOwnRepeats(e.Value, r.problems)
		return e.Value.Entries
	}
	var entries []tree.Entry
	for _, item := range e.Value.Elements() {
		r.forbidOwnRepeats(item, r.problems)
		name := item.Fold("name")
		switch {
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

func (r *reader) readServices(blocks []tree.Entry) {
	declared := map[string]problem.Pos{}
	for _, block := range blocks {
		for _, e := range r.namedEntries(block) {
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
	for _, field := range withDistinctKeys(body, e.Pos, &s.Problems).Entries {
		nearest := problem.Nearest(field.Key, []string{"provider", "options"})
		switch {
		case strings.EqualFold(field.Key, "provider"):
			s.Provider = field
		case strings.EqualFold(field.Key, "options"):
			s.Options = r.readOptions(field, true, &s.Problems)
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

// readOptions returns a map from any form that options are written in: a map,
// nothing, or a list. With positional, the list is a volos constructor's
// arguments, of which the first may be a name.
func (r *reader) readOptions(e tree.Entry, positional bool, problems *problem.List) *tree.Node {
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
	return withDistinctKeys(all, e.Pos, problems)
}

// withDistinctKeys copies a map, and reports keys that differ only in letter case.
func withDistinctKeys(n *tree.Node, pos problem.Pos, problems *problem.List) *tree.Node {
	result := tree.NewMap(pos)
	seen := map[string]problem.Pos{}
	for _, e := range n.Pairs() {
		key := strings.ToLower(e.Key)
		if first, repeated := seen[key]; repeated {
			reportRepeat(problems, tree.Repeat{Key: e.Key, First: first, Last: e.Pos})
			continue
		}
		seen[key] = e.Pos
		result.Set(e)
	}
	return result
}
