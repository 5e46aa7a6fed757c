package compile

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/spec"
)

// credentialVariable returns the variable that holds a definition's credential, or "".
func credentialVariable(scheme spec.Scheme) string {
	if scheme.Name == "" {
		return ""
	}
	return "request." + strings.Replace(scheme.In, "query", "queryparam", 1) + "." + scheme.Name
}

// isIdentity says whether a variable is set by authentication.
func isIdentity(name string) bool {
	return slices.Contains(identityVariables, name) || strings.HasPrefix(name, "apikey.") || strings.HasPrefix(name, "jwt.claim.")
}

func readsIdentity(v *pipeline.Value) bool {
	return v != nil && (isIdentity(v.Variable) || slices.ContainsFunc(v.Parts, readsIdentity))
}

// listCredentialVariables lists the variables in which a client may prove who it
// is. That includes the places of services that are skipped or not enforced,
// since the upstream may then be the one to check them.
func (c *compiler) listCredentialVariables() []string {
	schemes := slices.Collect(maps.Values(c.spec.Schemes))
	schemes = append(schemes, spec.Scheme{In: "header", Name: httpheader.APIKey})
	var ignored problem.List // a service's own options report these
	for _, s := range c.services {
		if !s.skipped && !s.Provider.Authenticates {
			continue
		}
		for _, in := range []string{"header", "query"} {
			name := expandEnv(s.declared.Options.Fold(in).Str(), s.declared.Pos, &ignored)
			schemes = append(schemes, spec.Scheme{In: in, Name: name})
		}
	}
	var variables []string
	for _, scheme := range schemes {
		if variable := credentialVariable(scheme); variable != "" {
			variables = append(variables, variable)
		}
	}
	slices.Sort(variables)
	return slices.Compact(variables)
}

var builtInAuthenticators = []string{"sluice-apikey", "sluice-jwt"}

// providersThatSet returns the built-in providers that set an identity variable.
func providersThatSet(variable string) []string {
	switch {
	case strings.HasPrefix(variable, "jwt."):
		return []string{"sluice-jwt"}
	case strings.HasPrefix(variable, "apikey."), variable == "developer.id":
		return []string{"sluice-apikey"}
	}
	return builtInAuthenticators
}

// someServiceSets says whether an applied service may set an identity variable.
// A user's own provider may set any.
func (c *compiler) someServiceSets(variable string) bool {
	for _, s := range c.services {
		if !s.applied || !s.Provider.Authenticates {
			continue
		}
		custom := !slices.Contains(builtInAuthenticators, s.Provider.Name)
		if custom || slices.Contains(providersThatSet(variable), s.Provider.Name) {
			return true
		}
	}
	return false
}

// checkIdentityKeys reports the entries that are keyed by the client on an
// operation that never learns who that is. Each is reported once.
func (c *compiler) checkIdentityKeys(entries []*applyEntry, op *pipeline.Operation, at scope) {
	hasSecurity := slices.ContainsFunc(op.Steps, func(s *pipeline.Step) bool { return s.AnyOf != nil })
	if hasSecurity {
		return
	}
	for _, entry := range entries {
		if entry.warnedOfUnsetKey || !needsAuthentication(entry.step.Key) || len(c.authenticators()) == 0 {
			continue
		}
		entry.warnedOfUnsetKey = true
		c.Problems.Warnf(entry.pos, "%s has no security, so the key %s of %s is unset there and all its clients share one bucket; "+
			"add security, or give the key a default if that is meant", at.name, entry.step.Key, entry.step.Name)
	}
}

// needsAuthentication says whether a key has no value for an anonymous client.
func needsAuthentication(key *pipeline.Value) bool {
	if key == nil || key.Default != "" {
		return false
	}
	return isIdentity(key.Variable) && key.Variable != "auth.id"
}
