package spec

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// lint looks at the parts of the file that were not needed. What is wrong
// there is a warning, unless it is a protection in the wrong place.
func (r *reader) lint() {
	seen, slips := map[*tree.Node]bool{}, r.findSlips()
	tops := slices.Clone(r.root.Entries)
	slices.SortStableFunc(tops, func(a, b tree.Entry) int { return strings.Compare(b.Key, a.Key) }) // paths before what it refers to
	for _, top := range tops {
		if strings.HasPrefix(top.Key, "x-") || top.Key == "a127-services" {
			continue
		}
		if top.Key == "info" || top.Key == "components" || top.Key == "securityDefinitions" {
			r.lintSecurity(top.Value)
		}
		for pending := []*tree.Node{top.Value}; len(pending) > 0; pending = pending[1:] {
			pending[0].Walk(seen, func(n *tree.Node) bool {
				r.lintKeys(n, top.Key == "paths" || top.Key == "info")
				slips.visit(n, top.Key == "paths")
				if target := r.lintReference(n); target != nil {
					pending = append(pending, target)
				}
				return true
			})
		}
	}
}

func (r *reader) lintKeys(n *tree.Node, strict bool) {
	for _, repeat := range n.Repeats {
		if !r.strict[n] {
			r.warnRepeat(repeat)
		}
	}
	r.lintSecurity(n.Get("responses"))
	for _, e := range n.Entries {
		if kind, ours := spellings[e.Key]; ours && !r.used[e.Value] && !e.Value.IsEmpty() {
			_, home := kind.home()
			report := r.problems.Warnf
			if strict {
				report = r.problems.Errorf
			}
			report(e.Pos, "%s has no effect here; move it to %s", e.Key, home)
		}
	}
}

// lintReference returns what n's $ref leads to, if that is in another file.
func (r *reader) lintReference(n *tree.Node) *tree.Node {
	ref := n.Get("$ref")
	if !ref.IsScalar() || r.root.Get("parameters").Get(ref.Text) != nil || r.root.Get("responses").Get(ref.Text) != nil {
		return nil
	}
	target, err := r.refs.resolve(ref, "definitions")
	if err != nil {
		r.problems.Merge(&problem.List{Errors: []problem.Problem{*err}}, true)
	} else if target.Pos.File != r.root.Pos.File {
		return target
	}
	return nil
}
