package spec

import (
	"slices"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// A repeated key loses its first value. That is an error where the value could
// change what is enforced, and a warning elsewhere.

// unrepeatableKeys may not repeat at a level, nor may extensions and methods.
var unrepeatableKeys = []string{
	"paths", "basePath", "servers", "security", "securityDefinitions", "components", "parameters", "requestBody", "$ref",
}

// checkLevelRepeats reports the repeated keys of the root, a path or an operation.
func (r *reader) checkLevelRepeats(n *tree.Node) {
	r.repeatsReported[n] = true
	for _, repeat := range n.Repeats {
		if isExtension(repeat.Key) || isMethod(repeat.Key) || slices.Contains(unrepeatableKeys, repeat.Key) {
			reportRepeat(r.problems, repeat)
		} else {
			r.warnRepeat(repeat)
		}
	}
}

// forbidOwnRepeats reports the keys that n itself repeats.
func (r *reader) forbidOwnRepeats(n *tree.Node, problems *problem.List) {
	if n == nil {
		return
	}
	r.repeatsReported[n] = true
	for _, repeat := range n.Repeats {
		reportRepeat(problems, repeat)
	}
}

// forbidRepeats reports every repeated key at or below n.
func (r *reader) forbidRepeats(n *tree.Node, problems *problem.List) {
	n.Walk(map[*tree.Node]bool{}, func(n *tree.Node) bool {
		r.forbidOwnRepeats(n, problems)
		return true
	})
}

func reportRepeat(problems *problem.List, repeat tree.Repeat) {
	problems.Errorf(repeat.Last, "%s is given twice, on %s and on line %d; keep one",
		repeat.Key, repeat.First.From(repeat.Last), repeat.Last.Line)
}

func (r *reader) warnRepeat(repeat tree.Repeat) {
	r.problems.Warnf(repeat.Last, "%s is given twice, on %s and here, and the last counts; keep one",
		repeat.Key, repeat.First.From(repeat.Last))
}
