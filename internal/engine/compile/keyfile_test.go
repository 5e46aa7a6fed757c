package compile

import (
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/spec/spectest"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

var keyFile = "keys:\n  - sha256: " + strings.Repeat("aB", 32) + "\n    client_id: café\n"

func withKeys(t testing.TB, keys string) *Result {
	const text = Header + "x-a127-services: {k: {provider: sluice-apikey, options: {file: k.yaml}}}\npaths: {/a: {get: {security: [k]}}}"
	return load(t, text, "k.yaml", keys)
}

func TestKeyFiles(t *testing.T) {
	for name, keys := range spectest.Encodings(t, keyFile) {
		Equal(t, name, withKeys(t, keys).Problems.Error(), "")
	}
	for want, keys := range map[string]string{
		"2: no sha256 of 64":         "keys:\n  - sha256: the-key-itself",
		"3: did you mean client_id?": strings.Replace(keyFile, "client_id", "clientid", 1),
		"4: on line 2 and on line 4": keyFile + strings.TrimPrefix(keyFile, "keys:\n"),
		"1: one list, named keys":    "- a",
	} {
		r := withKeys(t, keys)
		spectest.Expect(t, r.Problems.Errors, want)
		if strings.Contains(r.Problems.Error(), "the-key-itself") {
			t.Error("a key is in the message")
		}
	}
}
