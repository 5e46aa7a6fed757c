package compile

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/services"
)

// security returns the steps that enforce an operation's security and its
// x-a127-authorizations. Both must be met.
func (c *compiler) security(path *spec.Path, op *spec.Operation) []*pipeline.Step {
	var steps []*pipeline.Step
	if step := c.alternatives(op.Security); step != nil {
		steps = append(steps, step)
	}
	var all []*pipeline.Step
	seen := map[string]bool{}
	for _, requirement := range slices.Concat(op.Level.Authorizations, path.Level.Authorizations, c.spec.Root.Authorizations) {
		if id := fmt.Sprintf("%q%q", requirement.Name, requirement.Scopes); !seen[id] {
			seen[id] = true
			if guard := c.guard(requirement); guard != nil {
				all = append(all, guard)
			}
		}
	}
	if len(all) > 0 {
		steps = append(steps, &pipeline.Step{Name: pipeline.SecurityStep, AnyOf: [][]*pipeline.Step{all}})
	}
	return steps
}

// alternatives compiles Swagger's security. It returns nil if the gateway has
// no part in any alternative.
func (c *compiler) alternatives(security [][]spec.Requirement) *pipeline.Step {
	var ours, theirs, open [][]*pipeline.Step
	var unchecked []spec.Requirement
	for _, requirements := range security {
		var guards, presences []*pipeline.Step
		for _, requirement := range requirements {
			if s := c.services[requirement.Name]; s != nil && !s.skipped {
				if guard := c.guard(requirement); guard != nil {
					guards = append(guards, guard)
				}
				continue
			}
			if _, defined := c.spec.Schemes[requirement.Name]; !defined && !slices.Contains(c.config.Skip, requirement.Name) && len(c.authenticators()) > 0 {
				c.Problems.Errorf(requirement.Pos, "%s is neither a security definition nor a service, so it would let every request in; define it, or correct the name: %s",
					requirement.Name, problem.Hint(requirement.Name, c.authenticators()))
			} else if !slices.Contains(c.config.Skip, requirement.Name) && c.guards[requirement.Name] == nil {
				c.guards[requirement.Name] = &pipeline.Step{} // one warning for each definition
				c.Problems.Warnf(requirement.Pos, "the security definition %s has no service of that name, so checking it is left to the upstream; "+
					"declare a sluice-apikey or sluice-jwt service named %[1]s to check it here%s", requirement.Name, nearly(requirement.Name, c.serviceNames()))
			}
			if variable := credentialVariable(c.spec.Schemes[requirement.Name]); variable != "" {
				presences = append(presences, pipeline.Presence(requirement.Name, variable))
			}
		}
		switch {
		case len(guards) > 0:
			ours = append(ours, guards)
		case len(presences) > 0:
			theirs = append(theirs, presences)
		default:
			open = [][]*pipeline.Step{nil}
		}
		if len(guards) == 0 && len(requirements) > 0 {
			unchecked = append(unchecked, requirements[0])
		}
	}
	if len(ours) == 0 {
		return nil
	}
	for _, requirement := range unchecked {
		c.Problems.Warnf(requirement.Pos, "the alternative %s is not checked here, so a request that offers it gets past the other alternatives; "+
			"give it a service, or make sure that the upstream checks it", requirement.Name)
	}
	// Ours come first, so that a valid credential sets its variables even where
	// none is required.
	return &pipeline.Step{Name: pipeline.SecurityStep, AnyOf: slices.Concat(ours, theirs, open)}
}

func (c *compiler) authenticators() []string {
	return slices.DeleteFunc(c.serviceNames(), func(name string) bool { return !c.services[name].Provider.Authenticates })
}

// credentialVariable returns the variable that holds a definition's credential, or "".
func credentialVariable(scheme spec.Scheme) string {
	if scheme.Name == "" {
		return ""
	}
	return "request." + strings.Replace(scheme.In, "query", "queryparam", 1) + "." + scheme.Name
}

// listCredentials lists the variables in which a client may prove who it is. That
// includes the places of services that are skipped or not enforced, since the
// upstream may then be the one to check them.
func (c *compiler) listCredentials() []string {
	places := append(slices.Collect(maps.Values(c.spec.Schemes)), spec.Scheme{In: "header", Name: httpheader.APIKey})
	for _, s := range c.services {
		if !s.skipped && !s.Provider.Authenticates {
			continue
		}
		for _, in := range []string{"header", "query"} {
			places = append(places, spec.Scheme{In: in, Name: c.expand(s.declared.Options.Fold(in).Str(), s.declared.Pos, &problem.List{})})
		}
	}
	var variables []string
	for _, place := range places {
		if variable := credentialVariable(place); variable != "" {
			variables = append(variables, variable)
		}
	}
	slices.Sort(variables)
	return slices.Compact(variables)
}

// guard returns the step by which a service enforces a requirement, or nil.
func (c *compiler) guard(requirement spec.Requirement) *pipeline.Step {
	s := c.use(requirement.Name, requirement.Pos)
	if s == nil {
		return nil
	}
	if !s.Provider.Authenticates {
		c.Problems.Errorf(requirement.Pos, "%s is required for security, but its provider %s authenticates nobody; use sluice-apikey or sluice-jwt, or rename the service",
			s.Name, s.Provider.Name)
		return nil
	}
	id := fmt.Sprintf("%q%q", s.Name, requirement.Scopes)
	step, done := c.guards[id]
	if !done {
		scheme := c.spec.Schemes[s.Name]
		place := services.Credential{In: scheme.In, Name: scheme.Name, Scheme: scheme.Prefix, Scopes: requirement.Scopes}
		entry := spec.Apply{Service: s.Name, Pos: requirement.Pos, Options: tree.NewMap(requirement.Pos)}
		if a := c.entry(s, entry, id, place, &c.Problems); a.enabled {
			step = a.step
		}
		c.guards[id] = step
	}
	return step
}
