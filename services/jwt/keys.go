package jwt

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"slices"

	"github.com/go-jose/go-jose/v4"
)

type algorithms = []jose.SignatureAlgorithm

var (
	rsaAlgorithms  = algorithms{jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512}
	hmacAlgorithms = algorithms{jose.HS256, jose.HS384, jose.HS512}
	allAlgorithms  = slices.Concat(rsaAlgorithms, hmacAlgorithms, algorithms{jose.ES256, jose.ES384, jose.ES512, jose.EdDSA})
)

// key is a key with the algorithms that it may be used with. The token has no
// say in those, so a public key is never taken for an HMAC secret.
type key struct {
	jose.JSONWebKey
	algorithms algorithms
}

// usable keeps the keys that are fit to verify signatures. A secret counts only
// if it is private: one that is published proves nothing.
func usable(all []jose.JSONWebKey, private bool) (keys []key) {
	for _, k := range all {
		if _, secret := k.Key.([]byte); !secret {
			k = k.Public()
		}
		allowed := allowedAlgorithms(k, private)
		if len(allowed) > 0 && (k.Use == "" || k.Use == "sig") {
			keys = append(keys, key{k, allowed})
		}
	}
	return keys
}

func allowedAlgorithms(k jose.JSONWebKey, private bool) algorithms {
	var allowed algorithms
	switch material := k.Key.(type) {
	case *rsa.PublicKey:
		if material.N.BitLen() >= 2048 {
			allowed = rsaAlgorithms
		}
	case *ecdsa.PublicKey:
		allowed = map[int]algorithms{256: {jose.ES256}, 384: {jose.ES384}, 521: {jose.ES512}}[material.Params().BitSize]
	case ed25519.PublicKey:
		allowed = algorithms{jose.EdDSA}
	case []byte:
		if private && len(material) >= 32 {
			allowed = hmacAlgorithms
		}
	}
	if named := jose.SignatureAlgorithm(k.Algorithm); named != "" {
		allowed = slices.DeleteFunc(slices.Clone(allowed), func(a jose.SignatureAlgorithm) bool { return a != named })
	}
	return allowed
}

func verify(signed *jose.JSONWebSignature, keys []key) bool {
	header := signed.Signatures[0].Header
	for _, k := range keys {
		if !k.matches(header) {
			continue
		}
		if _, err := signed.Verify(k.Key); err == nil {
			return true
		}
	}
	return false
}

// matches says whether the key may verify a token with this header.
func (k *key) matches(header jose.Header) bool {
	if k.KeyID != "" && header.KeyID != "" && k.KeyID != header.KeyID {
		return false
	}
	return slices.Contains(k.algorithms, jose.SignatureAlgorithm(header.Algorithm))
}

// parseSet reads a JWKS or one JWK. A key of an unknown kind does not spoil the rest.
func parseSet(data []byte) (keys []jose.JSONWebKey) {
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal(data, &set) != nil || set.Keys == nil {
		set.Keys = []json.RawMessage{data}
	}
	for _, raw := range set.Keys {
		var k jose.JSONWebKey
		if k.UnmarshalJSON(raw) == nil {
			keys = append(keys, k)
		}
	}
	return keys
}

func parseKeyFile(data []byte) []key {
	keys := parseSet(data)
	var certificates []*x509.Certificate
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if public, err := x509.ParsePKIXPublicKey(block.Bytes); err == nil {
			keys = append(keys, jose.JSONWebKey{Key: public})
		} else if public, err := x509.ParsePKCS1PublicKey(block.Bytes); err == nil {
			keys = append(keys, jose.JSONWebKey{Key: public})
		} else if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, certificate)
		}
	}
	for _, c := range certificates {
		// An authority in a chain signs certificates, not tokens.
		if !issuedAny(c, certificates) {
			keys = append(keys, jose.JSONWebKey{Key: c.PublicKey})
		}
	}
	return usable(keys, true)
}

// issuedAny says whether c issued one of the certificates that are not self-signed.
func issuedAny(c *x509.Certificate, certificates []*x509.Certificate) bool {
	return slices.ContainsFunc(certificates, func(other *x509.Certificate) bool {
		selfSigned := bytes.Equal(other.RawIssuer, other.RawSubject)
		return !selfSigned && bytes.Equal(other.RawIssuer, c.RawSubject)
	})
}
