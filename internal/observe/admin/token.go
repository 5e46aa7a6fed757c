package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"os"
	"strings"
)

// TokenVariable is the environment variable that holds the admin token.
const TokenVariable = "SLUICE_ADMIN_TOKEN" //nolint:gosec // a name, not a credential

const minTokenLength = 16

// ReadToken returns the admin token, or "" if none is set. Space around it, such
// as the last newline of a secret's file, is not part of it.
func ReadToken() (string, error) {
	const fix = "make one with: openssl rand -hex 32"
	written := os.Getenv(TokenVariable)
	token := strings.TrimSpace(written)
	switch {
	case written == "":
		return "", nil
	case len(token) < minTokenLength:
		return "", fmt.Errorf("%s is too short: it needs at least %d characters; %s", TokenVariable, minTokenLength, fix)
	case strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }):
		return "", fmt.Errorf("%s must be one line of printable ASCII, since it is sent in a header; %s", TokenVariable, fix)
	}
	return token, nil
}

// authorize reads the Authorization header alone: a web page can make a browser
// send a cookie or a query to another site, but not a bearer token.
func (a *Admin) authorize(r *http.Request) *refusal {
	if a.Token == "" {
		return refuse(http.StatusForbidden, "the admin listener is read-only; start the gateway with %s set", TokenVariable)
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Hashes have one length, so the time does not tell the token's either.
	given := sha256.Sum256([]byte(strings.TrimSpace(token)))
	wanted := sha256.Sum256([]byte(a.Token))
	if subtle.ConstantTimeCompare(given[:], wanted[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
		return refuse(http.StatusUnauthorized, "the bearer token is missing or wrong; use the gateway's own %s", TokenVariable)
	}
	return nil
}
