package jwt

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"
)

// minClockSkew lets a token through that an issuer with a fast clock has just made.
const minClockSkew = 5 * time.Second

// expected is what a token must say.
type expected struct {
	issuers, audiences []string
	leeway             time.Duration
}

// claims are a token's claims, each still as JSON.
type claims map[string]json.RawMessage

// check returns the claims, or why they are not acceptable.
func (e *expected) check(payload []byte, now time.Time) (all claims, reason string) {
	var standard jwt.Claims
	if json.Unmarshal(payload, &all) != nil {
		return nil, "its claims cannot be read"
	}
	// Only these are held to their types; issuers are loose with sub and jti.
	typed := map[string]any{
		"exp": &standard.Expiry,
		"nbf": &standard.NotBefore,
		"iss": &standard.Issuer,
		"aud": &standard.Audience,
	}
	for name, into := range typed {
		if raw := all[name]; raw != nil && json.Unmarshal(raw, into) != nil {
			return nil, "its claim " + name + " cannot be read"
		}
	}
	switch {
	case standard.Expiry == nil:
		return nil, "it has no expiry"
	case !now.Before(standard.Expiry.Time().Add(e.leeway)):
		return nil, "it has expired"
	case standard.NotBefore != nil && now.Add(max(e.leeway, minClockSkew)).Before(standard.NotBefore.Time()):
		return nil, "it is not valid yet"
	case len(e.issuers) > 0 && !slices.Contains(e.issuers, standard.Issuer):
		return nil, "it has another issuer"
	case len(e.audiences) > 0 && !slices.ContainsFunc(e.audiences, standard.Audience.Contains):
		return nil, "it is meant for another audience"
	}
	return all, ""
}

func (c claims) scopes() (scopes []string) {
	for _, name := range []string{"scope", "scp"} {
		var list []string
		if json.Unmarshal(c[name], &list) != nil {
			list = strings.Fields(c.text(name))
		}
		scopes = append(scopes, list...)
	}
	return scopes
}

func (c claims) variable(name string) string {
	if name == "client_id" {
		return cmp.Or(c.text("client_id"), c.text("azp"), c.text("sub"))
	}
	if claim, ok := strings.CutPrefix(name, "jwt.claim."); ok {
		return c.text(claim)
	}
	return ""
}

// text returns a claim: a string as it is, and anything else as JSON. A name
// with dots in it is a claim's own name or else a path into objects.
func (c claims) text(name string) string {
	raw, found := c[name]
	if !found {
		var inner claims
		if outer, rest, nested := strings.Cut(name, "."); nested && json.Unmarshal(c[outer], &inner) == nil {
			return inner.text(rest)
		}
		return ""
	}
	var text string
	if json.Unmarshal(raw, &text) != nil {
		return string(raw)
	}
	return text
}
