package compile

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/text"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/internal/spec/apigee"
	"github.com/sluice-gateway/sluice/services"
)

// Service is a declared service, with its options read.
type Service struct {
	Name     string
	Provider services.Provider
	Instance services.Service // nil if it is skipped, protects nothing or has no provider

	declared *spec.Service
	problems problem.List
	common   common
	alias    string
	options  []string // the names of the options that it takes
	flags    []string // suggested if it is applied
	applied  bool
	skipped  bool
}

func (c *compiler) declareServices() {
	c.providers = map[string]services.Provider{}
	for _, p := range slices.Concat(builtIn(), c.config.Providers) {
		c.providers[strings.ToLower(p.Name)] = p
	}
	for _, declared := range c.spec.Services {
		s := &Service{Name: declared.Name, declared: declared, skipped: slices.Contains(c.config.Skip, declared.Name)}
		c.services[s.Name] = s
		if s.skipped {
			c.Problems.Warnf(declared.Pos, "the service %s is left out by --skip-service, so the gateway does not enforce it", s.Name)
			continue
		}
		s.problems.Merge(&declared.Problems, false)
		c.open(s)
	}
	for _, name := range c.config.Skip {
		if c.services[name] == nil {
			c.Problems.Warnf(c.top(), "--skip-service %s names no declared service, so it does nothing; remove the flag%s", name, nearly(name, c.serviceNames()))
		}
	}
}

func (c *compiler) serviceNames() []string { return slices.Sorted(maps.Keys(c.services)) }

func (c *compiler) open(s *Service) {
	entry := s.declared.Provider
	name := strings.ToLower(strings.TrimSpace(c.expand(entry.Value.Str(), entry.Pos, &s.problems)))
	provider, known := c.providers[name]
	switch {
	case name == "":
	case !known && strings.HasPrefix(name, "volos-analytics-"):
		s.problems.Warnf(entry.Pos, "%s protects nothing and is left out; use --access-log and --admin to watch traffic", entry.Value.Text)
	case !known:
		s.problems.Errorf(entry.Pos, "the provider %s of the service %s is not available; %s, or pass --skip-service %s to run without it",
			entry.Value.Text, s.Name, c.providerChoices(name), s.Name)
		s.flags = append(s.flags, "--skip-service "+s.Name)
	default:
		s.Provider = provider
		o := c.newOptions(s.declared.Options, "the service "+s.Name, &s.problems)
		o.suggest = func(flag string) { s.flags = append(s.flags, flag) }
		if strings.HasPrefix(name, "volos-spikearrest-") {
			c.includePolicyFile(o)
			s.alias = o.String("name", "")
		}
		s.common = o.readCommon(defaults(provider), provider)
		s.Instance = provider.Open(o)
		o.finish(nil)
		s.options = o.asked
	}
}

func (c *compiler) providerChoices(name string) string {
	all := slices.Sorted(maps.Keys(c.providers))
	if strings.Contains(name, "oauth") {
		return "use sluice-jwt or sluice-apikey"
	}
	if cut := strings.LastIndexByte(name, '-'); cut > 0 && problem.Nearest(name, all) == "" {
		if kin := slices.DeleteFunc(slices.Clone(all), func(p string) bool { return !strings.HasPrefix(p, name[:cut+1]) }); len(kin) > 0 {
			all = kin
		}
	}
	return strings.TrimSuffix(strings.Replace(problem.Hint(name, all), "did you mean", "use", 1), "?")
}

// includePolicyFile adds the options of an Apigee policy file. Those that the
// spec gives beside it win.
func (c *compiler) includePolicyFile(o *options) {
	path := o.Path("policy")
	if path == "" {
		return
	}
	data, err := text.ReadFile(path)
	if err != nil {
		o.Errorf("policy", "ErrorLoadingProperties: Error loading rate limit properties from %s: %v; name a file relative to the spec", path, err)
		return
	}
	merged := tree.NewMap(o.node.Pos)
	for _, e := range o.node.Entries {
		merged.Set(e)
	}
	for _, e := range apigee.ReadPolicy(path, data, o.problems).Entries {
		switch _, given := o.node.Find(e.Key); {
		case given, e.Key == "key" && o.node.Fold("identifierRef") != nil:
		case e.Key == "rate" && o.node.Fold("allow") != nil:
			if o.node.Fold("timeUnit") == nil && strings.HasSuffix(strings.ToLower(e.Value.Str()+e.Value.Get("default").Str()), "pm") {
				merged.Set(tree.Entry{Key: "timeUnit", Pos: e.Pos, Value: tree.Text(e.Pos, "minute")})
			}
		default:
			merged.Set(e)
		}
	}
	o.node = merged
}

// use returns the service that an entry names, or nil if there is none to apply.
func (c *compiler) use(name string, pos problem.Pos) *Service {
	s := c.services[name]
	if s == nil {
		if !slices.Contains(c.config.Skip, name) {
			fix := "declare it under x-a127-services"
			if len(c.services) > 0 {
				fix += "; " + problem.Hint(name, c.serviceNames())
			}
			c.Problems.Errorf(pos, "there is no service %s; %s", name, strings.Replace(fix, "; use", ", or use", 1))
		}
		return nil
	}
	if s.applied = true; s.Instance == nil {
		return nil
	}
	return s
}

// leftOut is what code applies in place of a service that is switched off.
func leftOut(name string) *pipeline.Step {
	return &pipeline.Step{Name: name, Check: func(*pipeline.Exchange) services.Verdict { return services.Verdict{} }}
}

// finishServices reports each service's problems, now that it is known which
// are applied, and lists those to start.
func (c *compiler) finishServices() {
	fromCode := len(c.config.Controllers) > 0 || c.config.Middleware
	for _, declared := range c.spec.Services {
		s := c.services[declared.Name]
		if s.skipped {
			c.Plan.ByName[s.Name] = leftOut(s.Name)
			continue
		}
		usable := s.Instance != nil && len(s.problems.Errors) == 0
		if fromCode && usable && !s.Provider.Answers {
			var problems problem.List
			step := c.entry(s, spec.Apply{Service: s.Name, Pos: declared.Pos, Options: tree.NewMap(declared.Pos)}, "code", services.Credential{}, &problems)
			if len(problems.Errors) == 0 {
				if c.Plan.ByName[s.Name] = step.step; !step.enabled {
					c.Plan.ByName[s.Name] = leftOut(s.Name)
				}
			}
		}
		c.Problems.Merge(&s.problems, !s.applied)
		if s.applied {
			for _, flag := range s.flags {
				c.suggestFlag(flag)
			}
		} else if c.Plan.ByName[s.Name] != nil {
			c.Problems.Warnf(declared.Pos, "the service %s is never applied, so it protects nothing unless Go code applies it; if none does, add it to an x-a127-apply", s.Name)
		} else {
			c.Problems.Warnf(declared.Pos, "the service %s is never applied, so it protects nothing; add it to an x-a127-apply or remove it", s.Name)
		}
		if usable && (s.applied || c.Plan.ByName[s.Name] != nil) {
			c.Services = append(c.Services, s)
		}
	}
}
