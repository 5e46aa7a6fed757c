package gatewaytest

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/sluice-gateway/sluice/internal/testkit"
)

// TokenSecret is long enough for HS256.
const TokenSecret = "0123456789abcdef0123456789abcdef"

// Bearer returns an Authorization header line with a JWT from the issuer "us"
// for the audience "api", which expires an hour after Epoch. The claims are JSON
// members, which are added to the token's and replace those of the same name.
func Bearer[K any](t testing.TB, algorithm jose.SignatureAlgorithm, key K, keyID, claims string) string {
	t.Helper()
	defaults := fmt.Sprintf(`{"iss": "us", "aud": ["api"], "sub": "someone", "exp": %d}`, Epoch.Unix()+3600)
	merged := map[string]json.RawMessage{}
	testkit.Must(t, json.Unmarshal([]byte(defaults), &merged))
	testkit.Must(t, json.Unmarshal([]byte("{"+claims+"}"), &merged))
	payload, err := json.Marshal(merged)
	testkit.Must(t, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: jose.JSONWebKey{Key: key, KeyID: keyID}}, nil)
	testkit.Must(t, err)
	signed, err := signer.Sign(payload)
	testkit.Must(t, err)
	token, err := signed.CompactSerialize()
	testkit.Must(t, err)
	return "Authorization: Bearer " + token
}
