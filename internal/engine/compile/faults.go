package compile

import (
	"path"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/words"
)

func (c *compiler) compileFaults() {
	o := c.extensionOptions("x-a127-faults", c.spec.Faults)
	c.Plan.Faults.Style = c.faultStyle(o)
	rules, _ := o.entry("rules")
	for _, node := range rules.Value.Elements() {
		ruleOptions := o.nested(tree.Entry{Key: "a fault rule", Pos: node.Pos, Value: node})
		c.Plan.Faults.Rules = append(c.Plan.Faults.Rules, c.compileFaultRule(ruleOptions))
	}
	o.reportUnknown(nil)
}

// faultStyle returns the style of --fault-style, or else the spec's.
func (c *compiler) faultStyle(o *options) pipeline.Style {
	fromSpec := o.Choice("style", string(pipeline.Apigee), pipeline.Styles...)
	fromFlag := strings.ToLower(c.config.FaultStyle)
	if slices.Contains(pipeline.Styles, fromFlag) {
		return pipeline.Style(fromFlag)
	}
	if fromFlag != "" {
		c.Problems.Errorf(c.firstLine(), "--fault-style cannot be %q; use %s", c.config.FaultStyle, words.Or(pipeline.Styles))
	}
	return pipeline.Style(fromSpec)
}

func (c *compiler) compileFaultRule(o *options) *pipeline.Rule {
	rule := &pipeline.Rule{
		Fault:  o.String("fault", "*"),
		Policy: o.String("policy", ""),
		Status: int(o.Int("status", 0, 200, 599)),
	}
	c.checkFaultPattern(o, rule.Fault)
	if policies := c.policyNames(); rule.Policy != "" && !slices.Contains(policies, rule.Policy) {
		o.Errorf("policy", "there is no service %s; %s", rule.Policy, problem.Hint(rule.Policy, policies))
	}
	readRuleHeaders(o, rule)
	readRuleBody(o, rule)
	o.reportUnknown(nil)
	return rule
}

func (c *compiler) checkFaultPattern(o *options, pattern string) {
	if _, err := path.Match(pattern, ""); err != nil {
		o.Errorf("fault", "the pattern %q is malformed; write a fault's name, with * for any text", pattern)
		return
	}
	if len(c.config.Providers) > 0 { // a user's provider may raise faults of any name
		return
	}
	for _, name := range pipeline.FaultNames {
		if matched, _ := path.Match(pattern, name); matched {
			return
		}
	}
	o.Warnf("fault", "no fault is named %s, so this rule never answers; %s", pattern, problem.Hint(pattern, pipeline.FaultNames))
}

// policyNames returns the services' names and aliases.
func (c *compiler) policyNames() []string {
	names := c.serviceNames()
	for _, s := range c.spec.Services {
		if alias := c.services[s.Name].alias; alias != "" {
			names = append(names, alias)
		}
	}
	return names
}

func readRuleHeaders(o *options, rule *pipeline.Rule) {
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
}

func readRuleBody(o *options, rule *pipeline.Rule) {
	body, given := o.entry("body")
	if !given {
		return
	}
	switch {
	case body.Value.IsScalar():
		rule.Text = o.template(body.Value.Text, body.Pos, false)
	case body.Value.Get("helper") != nil && body.Value.Get("function") != nil:
		rule.Helper = o.singleValue(body, pipeline.Hidden)
	default:
		rule.JSON = o.jsonTemplate(body.Value)
	}
}
