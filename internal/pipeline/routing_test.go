package pipeline_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/gateway"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

const anyMethodCatchAll = `paths:
  /: {x-swagger-router-handle-subpaths: true, x-a127-any-method: {}}
`

func TestAnyMethodTakesWhatThePathDoesNotList(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for _, header := range []string{"", "openapi: 3.1.0\n"} {
			g := Start(t, transport, Config{Spec: header + `x-a127-services:
  sa: {provider: volos-spikearrest-memory, options: {rate: 1pm}}
paths:
  /files/{name}:
    x-a127-any-method: {x-a127-apply: {sa: {}}}
  /Files/{twin}: {get: {}}
`})
			g.Expect("200 429 429 429", "PROPFIND /files/a", "PUT /files/a", "OPTIONS /files/a", "ANY /files/a")
			Equal(t, "the forwarded method", g.LastForwarded().Method, "PROPFIND")
			g.Expect("200 200 404", "GET /files/a", "HEAD /files/a", "PUT /other")
			g.Expect("405 405", "get /files/a", "Head /files/a")
		}
	})
}

func TestAnyMethodHasAllThatAnOperationHas(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Method, " ", r.PathValue("id")) })
		g := Start(t, transport, Config{
			Spec: `x-a127-services:
  keys: {provider: sluice-apikey, options: {file: keys.yaml}}
securityDefinitions:
  keys: {type: apiKey, in: header, name: X-API-Key}
paths:
  /guarded:
    x-a127-any-method:
      security: [{keys: []}]
      parameters: [{name: n, in: query, type: integer, required: true}]
      x-a127-upstream: {headers: {X-Secret: s}}
  /code/{id}:
    x-a127-any-method: {x-swagger-router-controller: echo}
`,
			Files:   []string{"keys.yaml", KeyFile},
			Options: []gateway.Option{gateway.WithController("echo", "any", echo)},
		})
		g.Expect("401 400 200", "PUT /guarded?n=1", "PUT /guarded?n=x|X-API-Key: free", "MOVE /guarded?n=1|X-API-Key: free")
		ExpectHeader(t, g.LastForwarded().Header, "X-Secret", "s")
		Equal(t, "the controller's answer", g.Send("LOCK /code/7").Body, "LOCK 7")

		trace := g.Send("TRACE /guarded?n=1", "X-API-Key: free")
		Equal(t, "a TRACE that would show X-Secret", trace.Status, 405)
		ExpectHeader(t, trace.Header, "Allow", "DELETE, GET, HEAD, OPTIONS, PATCH, POST, PUT")
	})
}

func TestAnyMethodOpensNoTunnel(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: anyMethodCatchAll})
		backend := strings.TrimPrefix(g.Backend.URL, "http://")
		g.Expect("405 405 405 404", "CONNECT "+backend, "CONNECT /a", "connect /a", "OPTIONS *")
		Equal(t, "forwarded", g.ForwardedURIs(), "")
		g.Expect("200 200 200", "OPTIONS /a", "HEAD /a", "TRACE /a")
	})
}

func TestAnyMethodAllowsWhatAPreflightAsksFor(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: "x-a127-cors: {origins: [https://app.example], credentials: true}\n" + anyMethodCatchAll})
		const standard = "DELETE, GET, HEAD, OPTIONS, PATCH, POST, PUT, TRACE"
		for method, want := range map[string]string{
			"PUT":        standard,
			"PROPFIND":   standard + ", PROPFIND",
			"CONNECT":    standard,
			"A, CONNECT": standard,
		} {
			preflight := g.Send("OPTIONS /a", "Origin: https://app.example", "Access-Control-Request-Method: "+method)
			ExpectHeader(t, preflight.Header, "Access-Control-Allow-Methods", want)
			Contains(t, fmt.Sprint(preflight.Header["Vary"]), "Access-Control-Request-Method")
		}
		Equal(t, "forwarded", g.ForwardedURIs(), "")
	})
}

func TestAnyMethodAndTheCache(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for _, operations := range []string{
			"x-a127-any-method: {x-a127-apply: [pages]}",
			"x-a127-any-method: {x-a127-apply: [pages]}, put: {}",
			"x-a127-any-method: {}, get: {x-a127-apply: [pages]}",
		} {
			g := Start(t, transport, Config{Spec: `x-a127-services:
  pages: {provider: volos-cache-memory, options: {ttl: 1h}}
paths:
  /a: {` + operations + "}\n"})
			for _, method := range strings.Fields("GET GET HEAD OPTIONS GET PUT GET GET MOVE GET") {
				g.Expect("200", method+" /a")
			}
			var forwarded []string
			for _, request := range g.Forwarded() {
				forwarded = append(forwarded, request.Method)
			}
			Equal(t, operations, strings.Join(forwarded, " "), "GET OPTIONS PUT GET MOVE GET")
		}
	})
}
