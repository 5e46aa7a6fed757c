package jwt_test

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
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func jwtSpec(options string) string {
	return `
x-a127-services:
  token: {provider: sluice-jwt, options: {issuer: us, audience: api, ` + options + `}}
paths:
  /: {get: {security: [token]}}
`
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
	g := Start(t, Fast, Config{Spec: jwtSpec("file: key.pem"), Files: []string{"key.pem", string(public)}})
	valid := Bearer(t, jose.ES256, private, "", "")
	noAlgorithm := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`))
	payload := strings.Split(valid, ".")[1]
	unsigned := "Authorization: Bearer " + noAlgorithm + "." + payload + "."
	for header, want := range map[string]string{
		valid:                                   "ok",
		unsigned:                                "not a signed JWT",
		Bearer(t, jose.HS256, public, "", ""):   "signature",
		Bearer(t, jose.ES256, stranger, "", ""): "signature",
		Bearer(t, jose.ES256, private, "", `"exp": null`):                          "no expiry",
		Bearer(t, jose.ES256, private, "", fmt.Sprint(`"exp": `, Epoch.Unix())):    "expired",
		Bearer(t, jose.ES256, private, "", fmt.Sprint(`"nbf": `, Epoch.Unix()+60)): "not valid yet",
		Bearer(t, jose.ES256, private, "", `"iss": "them"`):                        "issuer",
		Bearer(t, jose.ES256, private, "", `"aud": "other"`):                       "audience",
		strings.Replace(valid, "Bearer", "Basic", 1):                               "MissingCredentials",
	} {
		Contains(t, g.Send("/", header).Body, want)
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
		published.Store(&jose.JSONWebKeySet{
			Keys: []jose.JSONWebKey{
				{
					Key:   public,
					KeyID: id,
				},
				{Key: []byte(TokenSecret), KeyID: "leaked"},
			},
		})
		return "/|" + Bearer(t, jose.EdDSA, private, id, "")
	}
	old := publish("old")
	g := Start(t, Fast, Config{Spec: jwtSpec("jwksUrl: '" + issuer.URL + "'")})
	g.Expect("200 200", old, old)
	rotated := publish("new")
	g.Expect("200 401 401 401", rotated, old, old, "/|"+Bearer(t, jose.HS256, []byte(TokenSecret), "leaked", ""))
	Equal(t, "fetches", fetches.Load(), 2)
	published.Store(nil)
	g.Expect("401 200", "11m", old, rotated) // the keys from before outlast a bad answer
	Start(t, Fast, Config{Spec: jwtSpec("jwksUrl: '" + issuer.URL + "'")}).Expect("503", rotated)
}

func TestKeysWithoutIDs(t *testing.T) {
	t.Parallel()
	var published atomic.Pointer[[]jose.JSONWebKey]
	var fetches atomic.Int64
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fetches.Add(1)
		if published.Load() == nil {
			panic(http.ErrAbortHandler)
		}
		Must(t, json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: *published.Load()}))
	}))
	defer issuer.Close()
	publish := func(named string) string {
		public, private, err := ed25519.GenerateKey(nil)
		Must(t, err)
		published.Store(&[]jose.JSONWebKey{{Key: public}})
		return "/|" + Bearer(t, jose.EdDSA, private, named, "")
	}
	named := publish("only the token has one")
	options := "jwksUrl: '" + issuer.URL + "?key=hidden'"
	g := Start(t, Fast, Config{Spec: jwtSpec(options)})
	g.Expect("200 200", named, "6s", named)
	Equal(t, "fetches", fetches.Load(), 1)
	rotated := publish("")
	g.Expect("200 401", rotated, named)

	published.Store(nil)
	Must(t, g.Reload(jwtSpec(options+", refresh: 1m")))
	Eventually(t, "a fetch fails", func() bool { return strings.Contains(g.Log.String(), "cannot fetch") })
	g.Expect("200", rotated)
	if strings.Contains(g.Log.String(), "hidden") {
		t.Errorf("the URL's query is in the log: %s", g.Log)
	}
	published.Store(&[]jose.JSONWebKey{})
	g.Clock.Advance(5 * time.Second)
	Eventually(t, "the keys are withdrawn", func() bool { return g.Send("/", strings.TrimPrefix(rotated, "/|")).Status == 503 })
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
		return private, "/|" + Bearer(t, jose.EdDSA, private, "", "")
	}
	authority, byAuthority := issue("authority", "authority", nil)
	_, byLeaf := issue("leaf", "authority", authority)
	_, byOld := issue("own", "own", nil)
	_, byNew := issue("own", "own", nil)
	g := Start(t, Fast, Config{Spec: jwtSpec("file: all.pem"), Files: []string{"all.pem", string(file)}})
	g.Expect("401 200 200 200", byAuthority, byLeaf, byOld, byNew)
}
