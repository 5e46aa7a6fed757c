package cache_test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

// The file holds the Redis keys and values that the first release stored for this spec.
func TestTheFirstReleasesAnswersAreServed(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	stored, err := os.ReadFile("testdata/first-release.txt")
	Must(t, err)
	for line := range strings.Lines(string(stored)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		server.Do("SET", key, value, "PX", "600000")
	}
	spec := `x-a127-services:
  pages: {provider: volos-cache-redis, options: {ttl: 600000, timeout: 10s, port: ` + server.Port + `}}
x-a127-apply: {pages: {}}
paths:
  /{page}: {get: {}, put: {}}
`
	backend := func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("new")) }
	g := Start(t, Fast, Config{Spec: spec, Backend: backend})
	expect := func(want, line string, headers ...string) {
		t.Helper()
		Equal(t, line, g.Send(line, headers...).Body, want)
	}
	expect("old", "/shared")
	expect("old", "/own", "Cookie: a=1")
	expect("old", "/varied", "Accept-Language: de")
	expect("new", "/own", "Cookie: a=2")
	expect("new", "/own")
	expect("old", "/own", "Cookie: a=1")
	expect("new", "/varied", "Accept-Language: fr")
	expect("new", "PUT /own")
	expect("new", "/own", "Cookie: a=1")
}
