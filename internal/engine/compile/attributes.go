package compile

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/keyfile"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

// maxAttributeWarnings bounds the warnings for one option and one key file.
const maxAttributeWarnings = 20

// requiredOptions fail a request for which they have no value.
var requiredOptions = []string{"rate", "allow", "limit"}

// attributeUse is an option that reads an attribute of an API key.
type attributeUse struct {
	options    *options
	option     string
	attribute  string
	hasDefault bool
}

// attributeTrial puts an attribute's text in the place of an option's default.
// A provider judges a default as it would a request's value, so no rule about
// an option has to be repeated here.
type attributeTrial struct {
	option string
	text   string
}

// trackAttribute notes an option that reads an attribute or, in a trial, gives it the text to try.
func (o *options) trackAttribute(name string, value *pipeline.Value) {
	if o.trial.option == name {
		value.Default = o.trial.text
	}
	attribute, ok := strings.CutPrefix(value.Variable, "apikey.")
	if ok && o.reread != nil {
		use := attributeUse{options: o, option: name, attribute: attribute, hasDefault: value.Default != ""}
		o.compiler.attributeUses = append(o.compiler.attributeUses, use)
	}
}

// throwaway returns the same options, such that reading them leaves no trace in the result.
func (o *options) throwaway() *options {
	c := &compiler{
		Result: &Result{Plan: &pipeline.Plan{}},
		config: o.compiler.config,
		path:   o.compiler.path,
		spec:   o.compiler.spec,
	}
	return c.newOptions(o.node, o.owner, &c.Problems)
}

// isBuiltIn tells the providers that may be opened for a trial. A user's own is
// promised one Open for each load.
func (c *compiler) isBuiltIn(provider services.Provider) bool {
	return !slices.ContainsFunc(c.config.Providers, func(own services.Provider) bool { return own.Name == provider.Name })
}

// checkAttributes tries each key's attributes against the options that read them.
// It only warns: one key's mistake must not block the reload that revokes another.
func (c *compiler) checkAttributes() {
	if len(c.attributeUses) == 0 {
		return
	}
	keyServices := c.keyServicesByPolicy()
	for _, use := range c.attributeUses {
		for _, name := range keyServices[use.options.service.Name] {
			c.checkAttribute(use, c.services[name].Instance.(keyfile.Holder).Entries())
		}
	}
}

// keyServicesByPolicy lists, for each service, those with a key file that share an operation with it.
func (c *compiler) keyServicesByPolicy() map[string][]string {
	byPolicy := map[string][]string{}
	for _, op := range c.Plan.Operations {
		for _, keys := range c.keyServicesIn(op.Steps) {
			for _, step := range op.Steps {
				if !slices.Contains(byPolicy[step.Name], keys) {
					byPolicy[step.Name] = append(byPolicy[step.Name], keys)
				}
			}
		}
	}
	return byPolicy
}

func (c *compiler) keyServicesIn(steps []*pipeline.Step) []string {
	var names []string
	for _, step := range steps {
		names = append(names, c.keyServicesIn(slices.Concat(step.AnyOf...))...)
		if s := c.services[step.Name]; s != nil {
			if _, ok := s.Instance.(keyfile.Holder); ok {
				names = append(names, s.Name)
			}
		}
	}
	return names
}

func (c *compiler) checkAttribute(use attributeUse, entries []keyfile.Entry) {
	reader := fmt.Sprintf("%s of %s (%s)", use.option, use.options.service.Name, use.options.pos(use.option))
	unrelated := use.try("")
	complaints := map[string]string{} // by value, since many keys share a plan
	var warnings []problem.Problem
	for _, entry := range entries {
		if entry.Revoked {
			continue
		}
		attribute := entry.Attributes[use.attribute]
		if attribute.Value == "" {
			if fix := c.fixForMissing(use, entry); fix != "" {
				warnings = append(warnings, problem.At(entry.Pos, "the key of %s has no attribute %s, which is read as the %s%s",
					entry.ClientID, use.attribute, reader, fix))
			}
			continue
		}
		complaint, tried := complaints[attribute.Value]
		if !tried {
			complaint = firstNew(use.try(attribute.Value), unrelated)
			complaints[attribute.Value] = complaint
		}
		if complaint != "" {
			warnings = append(warnings, problem.At(attribute.Pos, "the attribute %s of %s does not work as the %s: %s",
				use.attribute, entry.ClientID, reader, complaint))
		}
	}
	for i, warning := range warnings {
		if i == maxAttributeWarnings {
			c.Problems.Warnf(warning.Pos, "from here on, the attribute %s is wrong or missing in %s; correct those above to see them",
				use.attribute, words.Count(int64(len(warnings)-i), "more key"))
			return
		}
		c.Problems.Warnf(warning.Pos, "%s", warning.Message)
	}
}

// fixForMissing returns the end of a warning about a key that lacks an attribute, or "" if it may lack it.
func (c *compiler) fixForMissing(use attributeUse, entry keyfile.Entry) string {
	unread := slices.DeleteFunc(slices.Sorted(maps.Keys(entry.Attributes)), c.readsAttribute)
	if misspelt := problem.Nearest(use.attribute, unread); misspelt != "" {
		return "; did you mean " + use.attribute + " for " + misspelt + "?"
	}
	if !use.hasDefault && slices.Contains(requiredOptions, use.option) {
		return ", so its requests there get 500; add the attribute, or give the option a default"
	}
	return ""
}

func (c *compiler) readsAttribute(name string) bool {
	variable := "apikey." + name
	return slices.ContainsFunc(c.variableUses, func(use variableUse) bool { return use.name == variable })
}

// try returns what the provider reports on the option's line if its value is text.
func (use attributeUse) try(text string) []string {
	o := use.options.throwaway()
	o.trial = attributeTrial{option: use.option, text: text}
	use.options.reread(o)
	var messages []string
	for _, p := range slices.Concat(o.problems.Errors, o.problems.Warnings) {
		if p.Pos == o.pos(use.option) {
			messages = append(messages, p.Message)
		}
	}
	return messages
}

func firstNew(messages, known []string) string {
	for _, message := range messages {
		if !slices.Contains(known, message) {
			return message
		}
	}
	return ""
}
