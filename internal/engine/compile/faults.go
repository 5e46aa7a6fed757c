package compile

import (
	"encoding/json"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/words"
)

// extension returns the options of one of the root's extensions.
func (c *compiler) extension(name string, node *tree.Node) *options {
	pos := c.top()
	if node != nil {
		pos = node.Pos
	}
	return c.newOptions(nil, "", &c.Problems).nested(tree.Entry{Key: name, Pos: pos, Value: node})
}

func (c *compiler) compileFaults() {
	o := c.extension("x-a127-faults", c.spec.Faults)
	style := o.Choice("style", string(pipeline.Apigee), pipeline.Styles...)
	if flag := strings.ToLower(c.config.FaultStyle); slices.Contains(pipeline.Styles, flag) {
		style = flag
	} else if flag != "" {
		c.Problems.Errorf(c.top(), "--fault-style cannot be %q; use %s", c.config.FaultStyle, words.Or(pipeline.Styles))
	}
	c.Plan.Faults.Style = pipeline.Style(style)
	rules, _ := o.entry("rules")
	for _, node := range rules.Value.Elements() {
		c.Plan.Faults.Rules = append(c.Plan.Faults.Rules, c.rule(o.nested(tree.Entry{Key: "a fault rule", Pos: node.Pos, Value: node})))
	}
	o.finish(nil)
}

func (c *compiler) rule(o *options) *pipeline.Rule {
	rule := &pipeline.Rule{Fault: o.String("fault", "*"), Policy: o.String("policy", ""), Status: int(o.Int("status", 0, 200, 599))}
	if _, err := path.Match(rule.Fault, ""); err != nil {
		o.Errorf("fault", "the pattern %q is malformed; write a fault's name, with * for any text", rule.Fault)
	} else if len(c.config.Providers) == 0 && !slices.ContainsFunc(pipeline.FaultNames, func(name string) bool {
		matched, _ := path.Match(rule.Fault, name)
		return matched
	}) {
		o.Warnf("fault", "no fault is named %s, so this rule never answers; %s", rule.Fault, problem.Hint(rule.Fault, pipeline.FaultNames))
	}
	policies := c.serviceNames()
	for _, s := range c.spec.Services {
		if alias := c.services[s.Name].alias; alias != "" {
			policies = append(policies, alias)
		}
	}
	if rule.Policy != "" && !slices.Contains(policies, rule.Policy) {
		o.Errorf("policy", "there is no service %s; %s", rule.Policy, problem.Hint(rule.Policy, policies))
	}
	for _, header := range o.headers(false) {
		switch {
		case header.Name != "Content-Type":
			rule.Headers = append(rule.Headers, header)
		case len(header.Value) > 1:
			o.Errorf("headers", "Content-Type holds a variable, which would let a request choose how the body is read; write a fixed type")
		default:
			rule.ContentType = header.Value[0].Text
		}
	}
	switch body, given := o.entry("body"); {
	case !given:
	case body.Value.IsScalar():
		rule.Text = o.template(body.Value.Text, body.Pos, false)
	case body.Value.Get("helper") != nil && body.Value.Get("function") != nil:
		rule.Helper = o.single(body, pipeline.Hidden)
	default:
		rule.JSON = o.jsonTemplate(body.Value, []pipeline.JSONPiece{{}})
	}
	o.finish(nil)
	return rule
}

// jsonTemplate appends a node as JSON, in the order written, with variables
// allowed in its strings.
func (o *options) jsonTemplate(n *tree.Node, pieces []pipeline.JSONPiece) []pipeline.JSONPiece {
	raw := func(text string) { pieces = append(pieces, pipeline.JSONPiece{Raw: text}) }
	encode := func(n *tree.Node) {
		text, _ := json.Marshal(n.Value()) // Value gives only what JSON can hold
		raw(string(text))
	}
	switch n.Kind {
	case tree.String:
		pieces = append(pieces, pipeline.JSONPiece{String: o.template(n.Text, n.Pos, false)})
	case tree.List:
		raw("[")
		for i, item := range n.Items {
			raw(strings.Repeat(",", min(i, 1)))
			pieces = o.jsonTemplate(item, pieces)
		}
		raw("]")
	case tree.Map:
		raw("{")
		for i, e := range n.Entries {
			if e.Value.Is(tree.Null) && looksLikeVariable(e.Key) || e.Value.Is(tree.Null) && strings.HasPrefix(e.Key, "fault.") {
				o.problems.Errorf(e.Pos, "{%s} without quotes is a map in YAML; write %s", e.Key, strconv.Quote("{"+e.Key+"}"))
			}
			raw(strings.Repeat(",", min(i, 1)))
			encode(tree.Text(e.Pos, e.Key))
			raw(":")
			pieces = o.jsonTemplate(e.Value, pieces)
		}
		raw("}")
	default:
		encode(n)
	}
	return pieces
}
