// Package credential is what the providers that authenticate have in common:
// finding a credential in a request, and refusing one.
package credential

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/message"
	"github.com/sluice-gateway/sluice/services"
)

// Place is where a credential is, and what it must allow.
type Place services.Credential

// ReadDefault reads the options header and query, which say where the
// credential is if no security definition does.
func ReadDefault(o services.Options, fallback Place) Place {
	header := o.String("header", "")
	query := o.String("query", "")
	switch {
	case header != "" && query != "":
		o.Errorf("query", "both header and query are given; keep one")
	case header != "":
		return Place{In: "header", Name: header}
	case query != "":
		return Place{In: "query", Name: query}
	}
	return fallback
}

// Of returns the place for one use of a service, and reports a definition that
// it cannot enforce.
func Of(entry services.Options, use services.Use, fallback Place) Place {
	p := Place(use.Credential)
	switch {
	case p.In == "" && p.Name == "":
		fallback.Scopes = p.Scopes
		return fallback
	case p.Scheme != "" && p.Scheme != "bearer":
		entry.Errorf("", "the security definition is of the %s scheme, which this service cannot check; "+
			"make it an apiKey or a bearer scheme", p.Scheme)
	case p.Name == "" || !slices.Contains([]string{"header", "query", "cookie"}, p.In):
		entry.Errorf("", "the security definition does not say where its key is; give it a name, and in: header or in: query")
	}
	return p
}

// Find returns the credential, or "". Different values under one name count as
// none, since the back end might read another.
func (p Place) Find(r *helpers.Request) string {
	value := p.read(r)
	if source, ok := r.Source().(message.Source); ok && source.Ambiguous() {
		return ""
	}
	return value
}

func (p Place) read(r *helpers.Request) string {
	switch p.In {
	case "query":
		return r.Query(p.Name)
	case "cookie":
		return r.Var("request.cookie." + p.Name)
	}
	value := r.Header(p.Name)
	// A Swagger 2.0 file can describe a bearer token only as a key in Authorization.
	scheme, token, _ := strings.Cut(value, " ")
	if strings.EqualFold(scheme, "bearer") && strings.EqualFold(p.Name, "Authorization") {
		return strings.TrimSpace(token)
	}
	if p.Scheme != "" {
		return ""
	}
	return value
}

// String says where the credential is and what it must allow.
func (p Place) String() string {
	text := "in the " + strings.Replace(p.In, "query", "query parameter", 1) + " " + p.Name
	if len(p.Scopes) > 0 {
		text += " with the scope " + strings.Join(p.Scopes, " and ")
	}
	return text
}

// Fault returns a fault of authentication.
func Fault(name string, status int, text string) *services.Fault {
	return &services.Fault{Name: name, Family: "policies.security", Status: status, Message: text}
}

// Missing is the fault for a request with no credential.
var Missing = Fault("MissingCredentials", 401, "Credentials are required")

// Refuse returns a verdict with a challenge.
func Refuse(fault *services.Fault, challenge string) services.Verdict {
	return services.Verdict{Fault: fault, Header: []services.Field{{Name: "WWW-Authenticate", Value: challenge}}}
}

// Lacking returns the fault for a credential that lacks a scope, or nil.
func (p Place) Lacking(granted []string) *services.Fault {
	for _, scope := range p.Scopes {
		if !slices.Contains(granted, scope) {
			return Fault("InsufficientScope", 403, "The scope "+scope+" is required")
		}
	}
	return nil
}
