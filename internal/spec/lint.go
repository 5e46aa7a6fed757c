package spec

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/problem"
	"github.com/sluice-gateway/sluice/internal/tree"
)

// lint looks at the parts of the file that were not needed. What is wrong
// there is a warning, unless it is a protection in the wrong place.
func (r *reader) lint() {
	seen, guards := map[*tree.Node]bool{}, map[string]bool{}
	for name := range r.spec.Schemes {
		guards[name] = true
	}
	for _, s := range r.spec.Services {
		guards[s.Name] = true
	}
	for _, level := range r.levels {
		r.lintOutdented(level, guards)
	}
	// The keys of examples, of others' extensions and of maps of names are the user's own.
	data, names := map[*tree.Node]bool{}, map[*tree.Node]bool{}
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
				if r.lintKeys(n, top.Key == "paths" || top.Key == "info"); !data[n] {
					r.lintIndented(n, guards)
				}
				if top.Key == "paths" && !data[n] && !names[n] {
					r.lintSpelling(n)
				}
				for _, e := range n.Entries {
					if e.Key == "example" || e.Key == "examples" || strings.HasPrefix(e.Key, "x-") {
						e.Value.Walk(data, func(*tree.Node) bool { return true })
					} else if e.Key == "headers" || e.Key == "properties" {
						names[e.Value] = true
					}
				}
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

func (r *reader) lintSpelling(n *tree.Node) {
	for _, e := range n.Entries {
		if _, ours := spellings[e.Key]; !ours && (strings.HasPrefix(e.Key, "x-a127-") || strings.HasPrefix(e.Key, "x-volos-")) {
			r.unknownKey(e)
		}
	}
}

// levelKeys are the standard's own keys of the root, a path or an operation.
var levelKeys = strings.Fields(`swagger openapi info host basePath schemes consumes produces paths definitions parameters responses
	securityDefinitions security tags externalDocs servers components webhooks summary description operationId deprecated requestBody callbacks`)

// lintOutdented reports a service or a security definition that has slipped out
// of the block that was to name it.
func (r *reader) lintOutdented(level *tree.Node, names map[string]bool) {
	for _, e := range level.Pairs() {
		if names[e.Key] && !isMethod(e.Key) && !strings.HasPrefix(e.Key, "x-") && !slices.Contains(levelKeys, e.Key) {
			r.problems.Errorf(e.Pos, "%s has no effect here, and so is not enforced; indent it under x-a127-apply, x-a127-authorizations or security", e.Key)
		}
	}
}

// lintIndented reports an operation's security that has slipped into the
// response, parameter or schema above it. It must see a node before its children.
func (r *reader) lintIndented(n *tree.Node, names map[string]bool) {
	for _, e := range n.Entries {
		if isMethod(e.Key) { // such as a callback's operation
			r.used[e.Value.Get("security")] = true
		}
	}
	if security := n.Get("security"); !r.used[security] && slices.ContainsFunc(security.Elements(), func(item *tree.Node) bool {
		return slices.ContainsFunc(item.Pairs(), func(e tree.Entry) bool { return names[e.Key] && e.Value.Is(tree.List) })
	}) {
		r.lintSecurity(n)
	}
}

func (r *reader) lintSecurity(parent *tree.Node) {
	if e, ok := parent.Find("security"); ok && e.Value.Is(tree.List) && !e.Value.IsEmpty() {
		r.problems.Errorf(e.Pos, "security has no effect here; move it to the root of the file or to an operation")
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
