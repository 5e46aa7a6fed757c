package spec

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

type extension uint8

const (
	extServices extension = iota
	extApply
	extAuthorizations
	extUpstream
	extValidate
	extFaults
	extCORS
	extConfig
	extController
	extSubpaths
	extensionCount
)

// place is a set of the levels of a spec.
type place uint8

const (
	atRoot place = 1 << iota
	atPath
	atOperation
	anywhere = atRoot | atPath | atOperation
)

var spellings = map[string]extension{
	"x-a127-services": extServices, "a127-services": extServices, "x-volos-resources": extServices,
	"x-a127-apply": extApply, "x-volos-apply": extApply,
	"x-a127-authorizations": extAuthorizations, "x-volos-authorizations": extAuthorizations,
	"x-a127-upstream": extUpstream, "x-a127-validate": extValidate, "x-a127-faults": extFaults,
	"x-a127-cors": extCORS, "x-a127-config": extConfig,
	"x-swagger-router-controller": extController, "x-swagger-router-handle-subpaths": extSubpaths,
}

var spellingNames = slices.Sorted(maps.Keys(spellings))

func (e extension) home() (place, string) {
	switch e {
	case extServices, extFaults, extCORS, extConfig:
		return atRoot, "the root of the file"
	case extSubpaths:
		return atPath, "a path, beside its methods"
	}
	return anywhere, "the root, a path or an operation"
}

// found is a level's extensions, each under all the spellings that it has there.
type found [extensionCount][]tree.Entry

// decisive lists the keys, besides extensions and methods, that may not repeat.
var decisive = []string{"paths", "basePath", "servers", "security", "securityDefinitions", "components", "parameters", "requestBody", "$ref"}

// extensions collects the extensions of one level, and reports near misses.
func (r *reader) extensions(n *tree.Node, here place) found {
	var result found
	if n == nil {
		return result
	}
	for _, repeat := range n.Repeats {
		if _, ours := spellings[repeat.Key]; ours || isMethod(repeat.Key) || slices.Contains(decisive, repeat.Key) {
			reportRepeat(r.problems, repeat)
		} else {
			r.warnRepeat(repeat)
		}
	}
	r.strict[n] = true
	for _, e := range n.Entries {
		kind, ours := spellings[e.Key]
		if !ours {
			r.unknownKey(e)
			continue
		}
		r.used[e.Value] = true
		if places, home := kind.home(); places&here == 0 {
			r.problems.Errorf(e.Pos, "%s has no effect here; move it to %s", e.Key, home)
			continue
		}
		if e.Value = r.follow(e.Value, "", r.problems); e.Value != nil {
			result[kind] = append(result[kind], e)
		}
	}
	return result
}

func (r *reader) unknownKey(e tree.Entry) {
	lower := strings.ToLower(e.Key)
	if lower == "apply" || lower == "x-apply" {
		lower = "x-a127-apply"
	}
	lower = strings.Replace(lower, "x-sluice-", "x-a127-", 1)
	if !strings.HasPrefix(lower, "x") && !strings.Contains(lower, "127") && !strings.Contains(lower, "volos") {
		if len(e.Key) > len("secur") && e.Key != "security" && problem.Nearest(e.Key, []string{"security"}) != "" {
			r.problems.Errorf(e.Pos, "%s is not a known key; did you mean security?", e.Key)
		}
		return
	}
	// Try the other prefix too, so that x-volos-services is a near miss.
	for _, name := range []string{lower, strings.Replace(lower, "volos", "a127", 1), strings.Replace(lower, "a127", "volos", 1)} {
		if nearest := problem.Nearest(name, spellingNames); nearest != "" {
			r.problems.Errorf(e.Pos, "%s is not a known extension; did you mean %s?", e.Key, nearest)
			return
		}
	}
	if strings.HasPrefix(lower, "x-a127-") || strings.HasPrefix(lower, "x-volos-") {
		r.problems.Warnf(e.Pos, "%s is not a known extension and is ignored; remove it, or give it a prefix of your own", e.Key)
	}
}

// single returns the value of an extension that has one spelling.
func (r *reader) single(entries []tree.Entry) *tree.Node {
	if len(entries) == 0 {
		return nil
	}
	r.forbidRepeats(entries[0].Value, r.problems)
	return entries[0].Value
}

func (r *reader) truth(entries []tree.Entry) *bool {
	if len(entries) == 0 {
		return nil
	}
	value, ok := entries[0].Value.Truth()
	if !ok {
		r.problems.Errorf(entries[0].Pos, "%s is %s; write true or false", entries[0].Key, entries[0].Value.Describe())
		return nil
	}
	return &value
}

func reportRepeat(problems *problem.List, repeat tree.Repeat) {
	problems.Errorf(repeat.Last, "%s is given twice, on %s and on line %d; keep one",
		repeat.Key, repeat.First.From(repeat.Last), repeat.Last.Line)
}

func (r *reader) warnRepeat(repeat tree.Repeat) {
	r.problems.Warnf(repeat.Last, "%s is given twice, on %s and here, and the last counts; keep one",
		repeat.Key, repeat.First.From(repeat.Last))
}

// forbidOwnRepeats reports the keys that n itself repeats.
func (r *reader) forbidOwnRepeats(n *tree.Node, problems *problem.List) {
	if n != nil {
		r.strict[n] = true
		for _, repeat := range n.Repeats {
			reportRepeat(problems, repeat)
		}
	}
}

// forbidRepeats reports every repeated key at or below n.
func (r *reader) forbidRepeats(n *tree.Node, problems *problem.List) {
	n.Walk(map[*tree.Node]bool{}, func(n *tree.Node) bool {
		r.forbidOwnRepeats(n, problems)
		return true
	})
}
