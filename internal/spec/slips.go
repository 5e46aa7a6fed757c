package spec

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// slips finds the protections that a slip of indentation or spelling has put
// out of action.
type slips struct {
	*reader
	guards map[string]bool // the names of the services and the security definitions
	// Nodes whose keys are the user's own: all within an example or another's
	// extension, and the maps of headers' and properties' names.
	data, names map[*tree.Node]bool
}

// findSlips looks at the root, the paths and the operations. Give the result
// every other node to visit.
func (r *reader) findSlips() *slips {
	s := &slips{r, map[string]bool{}, map[*tree.Node]bool{}, map[*tree.Node]bool{}}
	for name := range r.spec.Schemes {
		s.guards[name] = true
	}
	for _, service := range r.spec.Services {
		s.guards[service.Name] = true
	}
	for _, level := range r.levels {
		s.lintOutdented(level)
	}
	return s
}

// visit must see a node before its children.
func (r *slips) visit(n *tree.Node, underPaths bool) {
	if r.data[n] {
		return
	}
	r.lintIndented(n)
	if underPaths && !r.names[n] {
		r.lintSpelling(n)
	}
	for _, e := range n.Entries {
		if e.Key == "example" || e.Key == "examples" || strings.HasPrefix(e.Key, "x-") {
			e.Value.Walk(r.data, func(*tree.Node) bool { return true })
		} else if e.Key == "headers" || e.Key == "properties" {
			r.names[e.Value] = true
		}
	}
}

func (r *slips) lintSpelling(n *tree.Node) {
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
func (r *slips) lintOutdented(level *tree.Node) {
	for _, e := range level.Pairs() {
		if r.guards[e.Key] && !isMethod(e.Key) && !strings.HasPrefix(e.Key, "x-") && !slices.Contains(levelKeys, e.Key) {
			r.problems.Errorf(e.Pos, "%s has no effect here, and so is not enforced; indent it under x-a127-apply, x-a127-authorizations or security", e.Key)
		}
	}
}

// lintIndented reports an operation's security that has slipped into the
// response, parameter or schema above it.
func (r *slips) lintIndented(n *tree.Node) {
	for _, e := range n.Entries {
		if isMethod(e.Key) { // such as a callback's operation
			r.used[e.Value.Get("security")] = true
		}
	}
	if security := n.Get("security"); !r.used[security] && slices.ContainsFunc(security.Elements(), func(item *tree.Node) bool {
		return slices.ContainsFunc(item.Pairs(), func(e tree.Entry) bool { return r.guards[e.Key] && e.Value.Is(tree.List) })
	}) {
		r.lintSecurity(n)
	}
}

func (r *reader) lintSecurity(parent *tree.Node) {
	if e, ok := parent.Find("security"); ok && e.Value.Is(tree.List) && !e.Value.IsEmpty() {
		r.problems.Errorf(e.Pos, "security has no effect here; move it to the root of the file or to an operation")
	}
}
