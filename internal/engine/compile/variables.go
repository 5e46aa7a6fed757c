package compile

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/words"
)

var (
	wholeVariables = []string{
		"request.content", "request.verb", "request.path", "request.rawpath", "request.querystring", "request.uri", "request.id",
		"client.ip", "fault.name", "fault.message",
	}
	requestFamilies   = []string{"request.header", "request.queryparam", "request.formparam", "request.cookie", "request.param", "request.body"}
	identityVariables = []string{"client_id", "developer.id", "auth.id"}
)

// variableUse is a place where a variable is read.
type variableUse struct {
	name     string
	pos      problem.Pos
	problems *problem.List
}

func isIdentity(name string) bool {
	return slices.Contains(identityVariables, name) || strings.HasPrefix(name, "apikey.") || strings.HasPrefix(name, "jwt.claim.")
}

func readsIdentity(v *pipeline.Value) bool {
	return v != nil && (isIdentity(v.Variable) || slices.ContainsFunc(v.Parts, readsIdentity))
}

func looksLikeVariable(text string) bool {
	return strings.HasPrefix(text, "request.") || text == "client.ip" || isIdentity(text)
}

// checkVariable reports a variable that can be judged by its name alone.
func (c *compiler) checkVariable(name string, pos problem.Pos, problems *problem.List) {
	family, rest, _ := strings.Cut(name, ".")
	kind, field, _ := strings.Cut(rest, ".")
	switch {
	case slices.Contains(wholeVariables, name), isIdentity(name), family == "ratelimit":
	case strings.EqualFold(family, "request") || problem.Nearest(family, []string{"request"}) != "" && slices.Contains(requestFamilies, "request."+kind):
		if field != "" && slices.Contains(requestFamilies, family+"."+kind) {
			return
		}
		var candidates []string
		for _, known := range requestFamilies {
			if candidates = append(candidates, known+".NAME"); field != "" && (problem.Nearest(family+"."+kind, []string{known}) != "" || kind == "query" && known == "request.queryparam") {
				problems.Errorf(pos, "%s is not a variable; did you mean %s.%s?", name, known, field)
				return
			}
		}
		problems.Errorf(pos, "%s is not a variable; %s", name, problem.Hint(name, append(candidates, wholeVariables[:7]...)))
	case family == "config":
		if _, ok := c.spec.Config[rest]; !ok {
			problems.Warnf(pos, "%s is not set by x-a127-config or the config folder, so only a helper could set it; add it there%s",
				name, nearly(rest, slices.Sorted(maps.Keys(c.spec.Config))))
		}
	default:
		problems.Warnf(pos, "%s is not a built-in variable, so it is unset unless a helper sets it with SetVar%s",
			name, nearly(name, slices.Concat(wholeVariables, identityVariables)))
	}
}

func nearly(name string, candidates []string) string {
	if problem.Nearest(name, candidates) == "" {
		return ""
	}
	return "; " + problem.Hint(name, candidates)
}

// checkVariables reports the variables that nothing in the whole spec can set.
func (c *compiler) checkVariables() {
	params, policies := map[string]bool{}, map[string]bool{}
	for _, op := range c.Plan.Operations {
		for _, name := range op.Template.Names() {
			params[name] = true
		}
		for _, p := range op.Params {
			if params[p.Name] = true; p.In == "header" {
				params[strings.ToLower(p.Name)] = true
			}
		}
	}
	for _, s := range c.services {
		for _, field := range pipeline.RateLimitFields {
			if policies["ratelimit."+s.Name+"."+field] = true; s.alias != "" {
				policies["ratelimit."+s.alias+"."+field] = true
			}
		}
	}
	for _, use := range c.variables {
		param, isParam := strings.CutPrefix(use.name, "request.param.")
		switch {
		case isParam && !params[param] && !params[strings.ToLower(param)]:
			use.problems.Errorf(use.pos, "%s is never set, since no operation declares the parameter %s; declare it, or read request.queryparam.%[2]s%s",
				use.name, param, nearly(param, slices.Sorted(maps.Keys(params))))
		case strings.HasPrefix(use.name, "ratelimit.") && !policies[use.name]:
			use.problems.Warnf(use.pos, "no policy sets %s; write ratelimit.SERVICE. and one of %s%s",
				use.name, strings.Join(pipeline.RateLimitFields, ", "), nearly(use.name, slices.Sorted(maps.Keys(policies))))
		case isIdentity(use.name) && !slices.ContainsFunc(c.authenticators(), func(name string) bool { return c.services[name].sets(use.name) }):
			use.problems.Warnf(use.pos, "no service here sets %s, so it is unset unless a helper sets it; enforce security with %s", use.name, words.Or(setters(use.name)))
		}
	}
}

// setters returns the built-in providers that set a variable of the client's.
func setters(variable string) []string {
	switch {
	case strings.HasPrefix(variable, "jwt."):
		return []string{"sluice-jwt"}
	case strings.HasPrefix(variable, "apikey."), variable == "developer.id":
		return []string{"sluice-apikey"}
	}
	return []string{"sluice-apikey", "sluice-jwt"}
}

// sets says whether a service that authenticates may set a variable. A user's
// own provider may set any.
func (s *Service) sets(variable string) bool {
	return s.applied && (slices.Contains(setters(variable), s.Provider.Name) || !slices.Contains(setters("client_id"), s.Provider.Name))
}

// checkIdentityKeys reports the entries that are keyed by the client on an
// operation that never learns who that is. Each is reported once.
func (c *compiler) checkIdentityKeys(entries []*applied, op *pipeline.Operation, site string) {
	if slices.ContainsFunc(op.Steps, func(s *pipeline.Step) bool { return s.AnyOf != nil }) {
		return
	}
	for _, entry := range entries {
		key := entry.step.Key
		if entry.anonymous || key == nil || key.Default != "" || !isIdentity(key.Variable) || key.Variable == "auth.id" || len(c.authenticators()) == 0 {
			continue
		}
		entry.anonymous = true
		c.Problems.Warnf(entry.pos, "%s has no security, so the key %s of %s is unset there and all its clients share one bucket; "+
			"add security, or give the key a default if that is meant", site, key, entry.step.Name)
	}
}
