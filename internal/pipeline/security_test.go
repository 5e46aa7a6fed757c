package pipeline_test

import (
	"fmt"
	"testing"

	"github.com/go-jose/go-jose/v4"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestSecurityRules(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{
			Files: []string{"keys.yaml", KeyFile},
			Spec: `
x-a127-services:
  key: {provider: sluice-apikey, options: {file: keys.yaml}}
  token: {provider: sluice-jwt, options: {secret: ` + TokenSecret + `}}
  plan:
    provider: volos-spikearrest-memory
    options: {rate: {ref: apikey.rate}, useEffectiveCount: true, key: {ref: client_id}}
  guesses: {provider: volos-spikearrest-memory, options: {rate: 1pm, beforeAuth: true}}
x-a127-upstream: {headers: {X-Who: "{client_id} {developer.id} {jwt.claim.org.name}"}}
securityDefinitions:
  key: {type: apiKey, in: query, name: k}
  token: {type: oauth2}
  theirs: {type: apiKey, in: header, name: X-Theirs}
security: [{key: []}]
paths:
  /plan: {get: {x-a127-apply: {plan: {}}}}
  /open: {get: {security: []}}
  /optional: {get: {security: [{}, {key: []}]}}
  /both: {get: {security: [{key: [], token: [read]}]}}
  /either: {get: {security: [{key: [write]}, {token: []}]}}
  /mixed: {get: {security: [{theirs: []}, {key: []}]}}
  /old: {x-a127-authorizations: {key: {scope: write}}, get: {security: []}}
  /guarded: {get: {x-a127-apply: {guesses: {}}}}
`,
		})
		plain := "|" + Bearer(t, jose.HS256, []byte(TokenSecret), "", `"org": {"name": "acme"}`)
		reader := "|" + Bearer(t, jose.HS256, []byte(TokenSecret), "", `"scope": "read x"`)
		g.Expect("401 401 200 429 200 200 429",
			"/plan",
			"/plan?k=wrong",
			"/plan?k=free",
			"/plan?k=free",
			"/plan?k=paid",
			"/plan?k=paid",
			"/plan?k=paid")
		g.Expect("200 200 200", "/open", "/optional", "/optional?k=free")
		Equal(t, "variables", g.LastForwarded().Header.Get("X-Who"), "free-app dev-1")
		g.Expect("401 401 403 200", "/both?k=free", "/both"+reader, "/both?k=free"+plain, "/both?k=free"+reader)
		g.Expect("401 403 200 200", "/either", "/either?k=free", "/either?k=paid", "/either?k=free"+plain)
		Equal(t, "variables of the alternative that was met", g.LastForwarded().Header.Get("X-Who"), "someone  acme")
		Equal(t, "challenges", fmt.Sprint(g.Send("/either").Header["Www-Authenticate"]), "[ApiKey Bearer]")
		g.Expect("401 200 200", "/mixed", "/mixed|X-Theirs: x", "/mixed?k=free")
		g.Expect("401 403 200", "/old", "/old?k=free", "/old?k=paid")
		g.Expect("401 429", "/guarded", "/guarded")
	})
}
