package e2e

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/services/apikey"
)

var keyFile = fmt.Sprintf(`keys:
  - {sha256: %s, client_id: free-app, developer: dev-1, attributes: {rate: 1pm}}
  - {sha256: %s, client_id: paid-app, scopes: [write], attributes: {rate: 2pm}}
`, apikey.Hash("free"), apikey.Hash("paid"))

const secret = "0123456789abcdef0123456789abcdef"

// bearer returns an Authorization header. The claims are added to valid ones,
// and replace them.
func bearer[K any](t testing.TB, algorithm jose.SignatureAlgorithm, key K, id, claims string) string {
	all := map[string]json.RawMessage{}
	Must(t, json.Unmarshal(fmt.Appendf(nil, `{"iss": "us", "aud": ["api"], "sub": "someone", "exp": %d}`, epoch.Unix()+3600), &all))
	Must(t, json.Unmarshal([]byte("{"+claims+"}"), &all))
	payload, err := json.Marshal(all)
	Must(t, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: jose.JSONWebKey{Key: key, KeyID: id}}, nil)
	Must(t, err)
	signed, err := signer.Sign(payload)
	Must(t, err)
	token, err := signed.CompactSerialize()
	Must(t, err)
	return "Authorization: Bearer " + token
}

func TestSecurityRules(t *testing.T) {
	onBothLanes(t, func(t lane) {
		g := t.start(setup{files: []string{"keys.yaml", keyFile}, spec: `
x-a127-services:
  key: {provider: sluice-apikey, options: {file: keys.yaml}}
  token: {provider: sluice-jwt, options: {secret: ` + secret + `}}
  plan: {` + arrest + `, options: {rate: {ref: apikey.rate}, useEffectiveCount: true, key: {ref: client_id}}}
  guesses: {` + arrest + `, options: {rate: 1pm, beforeAuth: true}}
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
`})
		plain, reader := "|"+bearer(t, jose.HS256, []byte(secret), "", `"org": {"name": "acme"}`), "|"+bearer(t, jose.HS256, []byte(secret), "", `"scope": "read x"`)
		g.expect("401 401 200 429 200 200 429", "/plan", "/plan?k=wrong", "/plan?k=free", "/plan?k=free", "/plan?k=paid", "/plan?k=paid", "/plan?k=paid")
		g.expect("200 200 200", "/open", "/optional", "/optional?k=free")
		Equal(t, "variables", g.last().Header.Get("X-Who"), "free-app dev-1")
		g.expect("401 401 403 200", "/both?k=free", "/both"+reader, "/both?k=free"+plain, "/both?k=free"+reader)
		g.expect("401 403 200 200", "/either", "/either?k=free", "/either?k=paid", "/either?k=free"+plain)
		Equal(t, "variables of the alternative that was met", g.last().Header.Get("X-Who"), "someone  acme")
		Equal(t, "challenges", fmt.Sprint(g.send("/either").header["Www-Authenticate"]), "[ApiKey Bearer]")
		g.expect("401 200 200", "/mixed", "/mixed|X-Theirs: x", "/mixed?k=free")
		g.expect("401 403 200", "/old", "/old?k=free", "/old?k=paid")
		g.expect("401 429", "/guarded", "/guarded")
	})
}

func jwtSpec(options string) string {
	return "x-a127-services: {token: {provider: sluice-jwt, options: {issuer: us, audience: api, " + options + "}}}\npaths: {/: {get: {security: [token]}}}\n"
}

func TestTokens(t *testing.T) {
	t.Parallel()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	stranger, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	encoded, err := x509.MarshalPKIXPublicKey(&private.PublicKey)
	Must(t, err)
	public := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: encoded})
	g := start(t, true, setup{spec: jwtSpec("file: key.pem"), files: []string{"key.pem", string(public)}})
	valid := bearer(t, jose.ES256, private, "", "")
	unsigned := "Authorization: Bearer " + base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + strings.Split(valid, ".")[1] + "."
	for header, want := range map[string]string{
		valid:                                   "ok",
		unsigned:                                "not a signed JWT",
		bearer(t, jose.HS256, public, "", ""):   "signature",
		bearer(t, jose.ES256, stranger, "", ""): "signature",
		bearer(t, jose.ES256, private, "", `"exp": null`):                          "no expiry",
		bearer(t, jose.ES256, private, "", fmt.Sprint(`"exp": `, epoch.Unix())):    "expired",
		bearer(t, jose.ES256, private, "", fmt.Sprint(`"nbf": `, epoch.Unix()+60)): "not valid yet",
		bearer(t, jose.ES256, private, "", `"iss": "them"`):                        "issuer",
		bearer(t, jose.ES256, private, "", `"aud": "other"`):                       "audience",
		strings.Replace(valid, "Bearer", "Basic", 1):                               "MissingCredentials",
	} {
		Contains(t, g.send("/", header).body, want)
	}
}

func TestKeysAreFetchedCachedAndRotated(t *testing.T) {
	t.Parallel()
	var published atomic.Pointer[jose.JSONWebKeySet]
	var fetches atomic.Int64
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		Must(t, json.NewEncoder(w).Encode(published.Load()))
	}))
	defer issuer.Close()
	publish := func(id string) string {
		public, private, err := ed25519.GenerateKey(nil)
		Must(t, err)
		published.Store(&jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: public, KeyID: id}, {Key: []byte(secret), KeyID: "leaked"}}})
		return "/|" + bearer(t, jose.EdDSA, private, id, "")
	}
	old := publish("old")
	g := start(t, true, setup{spec: jwtSpec("jwksUrl: '" + issuer.URL + "'")})
	g.expect("200 200", old, old)
	rotated := publish("new")
	g.expect("200 401 401 401", rotated, old, old, "/|"+bearer(t, jose.HS256, []byte(secret), "leaked", ""))
	Equal(t, "fetches", fetches.Load(), 2)
	published.Store(nil)
	g.expect("401 200", "11m", old, rotated) // the keys from before outlast a bad answer
	start(t, true, setup{spec: jwtSpec("jwksUrl: '" + issuer.URL + "'")}).expect("503", rotated)
}

func TestKeysWithoutIDs(t *testing.T) {
	t.Parallel()
	var published atomic.Pointer[[]jose.JSONWebKey]
	var fetches atomic.Int64
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if fetches.Add(1); published.Load() == nil {
			panic(http.ErrAbortHandler)
		}
		Must(t, json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: *published.Load()}))
	}))
	defer issuer.Close()
	publish := func(named string) string {
		public, private, err := ed25519.GenerateKey(nil)
		Must(t, err)
		published.Store(&[]jose.JSONWebKey{{Key: public}})
		return "/|" + bearer(t, jose.EdDSA, private, named, "")
	}
	named, options := publish("only the token has one"), "jwksUrl: '"+issuer.URL+"?key=hidden'"
	g := start(t, true, setup{spec: jwtSpec(options)})
	g.expect("200 200", named, "6s", named)
	Equal(t, "fetches", fetches.Load(), 1)
	rotated := publish("")
	g.expect("200 401", rotated, named)

	published.Store(nil)
	Must(t, g.reload(jwtSpec(options+", refresh: 1m")))
	Eventually(t, "a fetch fails", func() bool { return strings.Contains(g.log.String(), "cannot fetch") })
	if g.expect("200", rotated); strings.Contains(g.log.String(), "hidden") {
		t.Errorf("the URL's query is in the log: %s", g.log)
	}
	published.Store(&[]jose.JSONWebKey{})
	g.clock.Advance(5 * time.Second)
	Eventually(t, "the keys are withdrawn", func() bool { return g.send("/", rotated[2:]).status == 503 })
}

func TestAFileOfCertificates(t *testing.T) {
	t.Parallel()
	var file []byte
	issue := func(subject, issuer string, signer ed25519.PrivateKey) (ed25519.PrivateKey, string) {
		public, private, err := ed25519.GenerateKey(nil)
		Must(t, err)
		if signer == nil {
			signer = private
		}
		named := func(name string) *x509.Certificate { return &x509.Certificate{Subject: pkix.Name{CommonName: name}} }
		encoded, err := x509.CreateCertificate(rand.Reader, named(subject), named(issuer), public, signer)
		Must(t, err)
		file = append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: encoded}), file...)
		return private, "/|" + bearer(t, jose.EdDSA, private, "", "")
	}
	authority, byAuthority := issue("authority", "authority", nil)
	_, byLeaf := issue("leaf", "authority", authority)
	_, byOld := issue("own", "own", nil)
	_, byNew := issue("own", "own", nil)
	start(t, true, setup{spec: jwtSpec("file: all.pem"), files: []string{"all.pem", string(file)}}).expect("401 200 200 200", byAuthority, byLeaf, byOld, byNew)
}
