// Package apigee reads an Apigee <SpikeArrest> policy file as the options that
// a spec would give.
package apigee

import (
	"regexp"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

var (
	validName = regexp.MustCompile(`^[\p{L}\p{N} ._-]{1,255}$`)

	attributes = []string{"name", "enabled", "continueOnError", "async"}
	elements   = []string{"Rate", "Identifier", "MessageWeight", "UseEffectiveCount", "DisplayName", "Description", "Properties", "FaultRules"}
	optionFor  = map[string]string{"Rate": "rate", "Identifier": "key", "MessageWeight": "weight", "UseEffectiveCount": "useEffectiveCount"}
)

// ReadPolicy returns the options in a policy file's bytes, as a map whose
// nodes carry the file's lines.
func ReadPolicy(file string, data []byte, problems *problem.List) *tree.Node {
	options := tree.NewMap(problem.Pos{File: file, Line: 1})
	root, err := parse(file, data)
	if err != nil {
		problems.Add(*err)
		return options
	}
	if !strings.EqualFold(root.name, "SpikeArrest") {
		problems.Errorf(root.pos, "the policy is <%s>; only a <SpikeArrest> policy can be read", root.name)
		return options
	}
	set := func(name string, value *tree.Node) { options.Set(tree.Entry{Key: name, Pos: value.Pos, Value: value}) }
	for _, a := range root.attributes {
		if name := known(a.name, attributes); name != "" {
			set(name, tree.Text(root.pos, a.value))
		} else {
			problems.Errorf(root.pos, "<SpikeArrest> has no attribute %q; %s", a.name, problem.Hint(a.name, attributes))
		}
	}
	if name := options.Get("name"); name == nil {
		problems.Errorf(root.pos, `<SpikeArrest> has no name; add name="…"`)
	} else if !validName.MatchString(name.Text) {
		problems.Errorf(root.pos, "the policy name %q is not valid; use up to 255 letters, digits, spaces, hyphens, underscores and periods", name.Text)
	}

	seen := map[string]problem.Pos{}
	for _, child := range root.children {
		name := known(child.name, elements)
		if first, repeated := seen[name]; repeated && name != "" {
			problems.Errorf(child.pos, "<%s> is given twice, here and on %s; keep one", name, first.From(child.pos))
			continue
		}
		seen[name] = child.pos
		switch name {
		case "":
			problems.Errorf(child.pos, "<SpikeArrest> has no element <%s>; %s", child.name, problem.Hint(child.name, elements))
		case "DisplayName":
			set("displayName", tree.Text(child.pos, child.content()))
		case "FaultRules":
			if len(child.children) > 0 {
				problems.Errorf(child.pos, "<FaultRules> is not empty, and its steps cannot run here; write them as rules under x-a127-faults")
			}
		case "Properties":
			if len(child.children) > 0 {
				problems.Warnf(child.pos, "what <Properties> holds has no effect on a spike arrest; remove it")
			}
		case "Description":
		default:
			if value := child.value(problems); value != nil {
				set(optionFor[name], value)
			}
		}
	}
	if options.Get("rate") == nil {
		pos, ok := seen["Rate"]
		if !ok {
			pos = root.pos
		}
		problems.Errorf(pos, `InvalidAllowedRate: the policy has no rate; add <Rate>30ps</Rate> or <Rate ref="VARIABLE"/>`)
	}
	return options
}

func known(name string, names []string) string {
	if i := slices.IndexFunc(names, func(n string) bool { return strings.EqualFold(n, name) }); i >= 0 {
		return names[i]
	}
	return ""
}

// value returns the element's text, or {ref, default}, or nil if it is empty.
func (e *element) value(problems *problem.List) *tree.Node {
	var ref string
	for _, a := range e.attributes {
		if !strings.EqualFold(a.name, "ref") {
			problems.Errorf(e.pos, "<%s> has no attribute %q; use ref", e.name, a.name)
			continue
		}
		ref = strings.TrimSpace(a.value)
	}
	for _, child := range e.children {
		problems.Errorf(child.pos, "<%s> cannot hold <%s>; give it text or a ref attribute", e.name, child.name)
	}
	text := tree.Text(e.pos, e.content())
	if ref == "" {
		if text.Text == "" {
			return nil
		}
		return text
	}
	value := tree.NewMap(e.pos)
	value.Set(tree.Entry{Key: "ref", Pos: e.pos, Value: tree.Text(e.pos, ref)})
	if text.Text != "" {
		value.Set(tree.Entry{Key: "default", Pos: e.pos, Value: text})
	}
	return value
}
