package spec

import (
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// readLevel reads the extensions that the root, a path and an operation have in common.
func (r *reader) readLevel(n *tree.Node, extensions levelExtensions) *Level {
	r.levels = append(r.levels, n)
	level := &Level{Apply: r.readApply(extensions[extApply]), Validate: r.boolExtension(extensions[extValidate])}
	for _, e := range extensions[extController] {
		level.Controller = e.Value.Str()
		if level.Controller == "" {
			r.problems.Warnf(e.Pos, "%s is %s and is ignored; give it a controller's name", e.Key, e.Value.Describe())
		}
	}
	for _, block := range extensions[extAuthorizations] {
		for _, e := range r.namedEntries(block) {
			level.Authorizations = append(level.Authorizations, r.readAuthorization(e))
		}
	}
	for _, e := range extensions[extUpstream] {
		level.Upstream = r.readUpstream(e)
	}
	return level
}

func (r *reader) readApply(blocks []tree.Entry) []Apply {
	var entries []Apply
	earlier := map[string]problem.Pos{} // in a block with another spelling
	for _, block := range blocks {
		first := len(entries)
		for _, e := range r.namedEntries(block) {
			if pos, repeated := earlier[e.Key]; repeated {
				reportRepeat(r.problems, tree.Repeat{Key: e.Key, First: pos, Last: e.Pos})
			}
			options := r.readOptions(e, false, r.problems)
			entries = append(entries, Apply{Service: e.Key, Pos: e.Pos, Options: options})
		}
		for _, entry := range entries[first:] {
			earlier[entry.Service] = entry.Pos
		}
	}
	return entries
}

func (r *reader) readUpstream(e tree.Entry) *Upstream {
	u := &Upstream{Pos: e.Pos, Options: tree.NewMap(e.Pos)}
	if e.Value.IsScalar() {
		u.Options.Set(tree.Entry{Key: "url", Pos: e.Pos, Value: e.Value})
		return u
	}
	options := r.readOptions(e, false, r.problems)
	if apply, ok := options.Find("apply"); ok {
		u.Apply = r.readApply([]tree.Entry{apply})
	}
	u.Options = without(options, "apply")
	u.Options.Pos = e.Pos
	return u
}
