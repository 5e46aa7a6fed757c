package compile

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/services"
)

// Service is a declared service, with its options read.
type Service struct {
	Name     string
	Provider services.Provider
	Instance services.Service // nil if it is skipped, protects nothing or has no provider

	declared       *spec.Service
	problems       problem.List
	options        *options
	common         commonOptions
	alias          string   // a spike arrest's name option
	optionNames    []string // all that it takes
	suggestedFlags []string // passed on if it is applied
	applied        bool
	skipped        bool
}

func (c *compiler) declareServices() {
	c.providers = map[string]services.Provider{}
	for _, p := range slices.Concat(builtInProviders(), c.config.Providers) {
		c.providers[strings.ToLower(p.Name)] = p
	}
	for _, declared := range c.spec.Services {
		s := &Service{Name: declared.Name, declared: declared, skipped: c.isSkipped(declared.Name)}
		c.services[s.Name] = s
		if s.skipped {
			c.Problems.Warnf(declared.Pos, "the service %s is left out by --skip-service, so the gateway does not enforce it", s.Name)
			continue
		}
		s.problems.Merge(&declared.Problems, false)
		c.openService(s)
	}
	for _, name := range c.config.Skip {
		if c.services[name] == nil {
			c.Problems.Warnf(c.firstLine(), "--skip-service %s names no declared service, so it does nothing; remove the flag%s",
				name, didYouMean(name, c.serviceNames()))
		}
	}
}

func (c *compiler) isSkipped(service string) bool { return slices.Contains(c.config.Skip, service) }

func (c *compiler) serviceNames() []string { return slices.Sorted(maps.Keys(c.services)) }

// openService finds a service's provider and has it read the options.
func (c *compiler) openService(s *Service) {
	entry := s.declared.Provider
	name := expandEnv(entry.Value.Str(), entry.Pos, &s.problems)
	name = strings.ToLower(strings.TrimSpace(name))
	if name == "" {
		return
	}
	provider, known := c.providers[name]
	if !known {
		c.reportUnknownProvider(s, name)
		return
	}
	s.Provider = provider
	o := c.newOptions(s.declared.Options, "the service "+s.Name, &s.problems)
	o.suggestFlag = s.suggestFlag
	if strings.HasPrefix(name, "volos-spikearrest-") {
		o.includePolicyFile()
		s.alias = o.String("name", "")
	}
	o.service = s
	o.reread = func(trial *options) {
		trial.readCommon(defaultCommonOptions(provider), provider)
		if c.isBuiltIn(provider) {
			provider.Open(trial)
		}
	}
	s.options = o
	s.common = o.readCommon(defaultCommonOptions(provider), provider)
	s.Instance = provider.Open(o)
	o.reportUnknown(nil)
	s.optionNames = o.known
}

func (c *compiler) reportUnknownProvider(s *Service, name string) {
	entry := s.declared.Provider
	if strings.HasPrefix(name, "volos-analytics-") {
		s.problems.Warnf(entry.Pos, "%s protects nothing and is left out; use --access-log and --admin to watch traffic", entry.Value.Text)
		return
	}
	s.problems.Errorf(entry.Pos, "the provider %s of the service %s is not available; %s, or pass --skip-service %s to run without it",
		entry.Value.Text, s.Name, c.suggestProviders(name), s.Name)
	s.suggestFlag("--skip-service " + s.Name)
}

func (s *Service) suggestFlag(flag string) { s.suggestedFlags = append(s.suggestedFlags, flag) }

// useService marks the service that an entry names as applied and returns it,
// or nil if there is none to apply.
func (c *compiler) useService(name string, pos problem.Pos) *Service {
	s := c.services[name]
	if s == nil {
		if !c.isSkipped(name) {
			c.reportUndeclaredService(name, pos)
		}
		return nil
	}
	s.applied = true
	if s.Instance == nil {
		return nil
	}
	return s
}

func (c *compiler) reportUndeclaredService(name string, pos problem.Pos) {
	fix := "declare it under x-a127-services"
	if len(c.services) > 0 {
		fix += "; " + problem.Hint(name, c.serviceNames())
		fix = strings.Replace(fix, "; use", ", or use", 1)
	}
	c.Problems.Errorf(pos, "there is no service %s; %s", name, fix)
}

// finishServices reports each service's problems, now that it is known which
// are applied, and lists those to start.
func (c *compiler) finishServices() {
	hasGoHandlers := len(c.config.Controllers) > 0 || c.config.Middleware
	for _, declared := range c.spec.Services {
		s := c.services[declared.Name]
		if s.skipped {
			c.Plan.ByName[s.Name] = noopStep(s.Name)
			continue
		}
		usable := s.Instance != nil && len(s.problems.Errors) == 0
		if hasGoHandlers && usable && !s.Provider.Answers {
			c.exposeToHandlers(s)
		}
		exposed := c.Plan.ByName[s.Name] != nil
		c.reportServiceProblems(s, exposed)
		if usable && (s.applied || exposed) {
			c.Services = append(c.Services, s)
			c.warnOfLostCounts(s)
		} else {
			c.Idle = append(c.Idle, s)
		}
	}
}

// exposeToHandlers compiles the step that gateway.Apply runs, unless the service
// cannot be applied without further options.
func (c *compiler) exposeToHandlers(s *Service) {
	var problems problem.List
	entry := c.compileEntry(s, bareApply(s, s.declared.Pos), "code", services.Credential{}, &problems)
	if len(problems.Errors) > 0 {
		return
	}
	if entry.enabled {
		c.Plan.ByName[s.Name] = entry.step
	} else {
		c.Plan.ByName[s.Name] = noopStep(s.Name)
	}
}

// noopStep is what code applies in place of a service that is switched off.
func noopStep(name string) *pipeline.Step {
	pass := func(*pipeline.Exchange) services.Verdict { return services.Verdict{} }
	return &pipeline.Step{Name: name, Check: pass}
}

// reportServiceProblems reports the errors of a service that is never applied as warnings.
func (c *compiler) reportServiceProblems(s *Service, exposedToHandlers bool) {
	c.Problems.Merge(&s.problems, !s.applied)
	switch {
	case s.applied:
		for _, flag := range s.suggestedFlags {
			c.suggestFlag(flag)
		}
	case exposedToHandlers:
		c.Problems.Warnf(s.declared.Pos, "the service %s is never applied, so it protects nothing unless Go code applies it; "+
			"if none does, add it to an x-a127-apply", s.Name)
	default:
		c.Problems.Warnf(s.declared.Pos,
			"the service %s is never applied, so it protects nothing; add it to an x-a127-apply or remove it", s.Name)
	}
}
