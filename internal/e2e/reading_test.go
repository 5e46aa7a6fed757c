package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services"
)

var behindProxy = []gateway.Option{gateway.WithTrustedProxies(netip.MustParsePrefix("127.0.0.0/8"))}

func TestDifferentValuesUnderOneNameAreRefused(t *testing.T) {
	const query = "{ref: request.queryparam.v}"
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for _, options := range []string{
			"rate: 9ps, key: " + query,
			"rate: 9ps, key: [{ref: client.ip}, " + query + "]",
			"rate: 9ps, weight: " + query,
			"rate: 9ps, exempt: {value: " + query + ", in: ['1']}",
			"rate: 9ps, bufferSize: 1, fairBy: " + query,
			"rate: 9ps, bufferSize: 1, priority: " + query,
			"allow: " + query,
		} {
			g := Start(t, transport, Config{Spec: SpikeArrestSpec(options, "")})
			g.Expect("400 400 400 200", "/hello?v=1&v=2", "/hello?v=1&%76=2", "/hello?v&v=1", "/hello?v=1&v=%31&w=1&w=2")
		}
		g := Start(t, transport, Config{Spec: QuotaSpec("allow: 1, key: {ref: request.header.x-user}", "")})
		g.Expect("400 400 400", "/hello|X-User: a|x-user: b", "/hello|X_User: b|X-User: a", "/hello|X_User: a")
		g.Expect("200 429", "/hello|X-User: a|X-User: a|X_User: a", "/hello|X-User: a")
		Contains(t, g.Send("/hello", "X_User: a").Body, "gateway.AmbiguousRequest", "header x-user")
	})
}

func TestRepeatsThatAreNotRefused(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: `
x-a127-services:
  q: {provider: volos-quota-memory, options: {allow: 1}}
x-a127-upstream:
  headers: {X-Failed: "{ratelimit.q.failed}", X-V: "{request.queryparam.v}"}
paths:
  /array:
    x-a127-apply: {q: {key: {ref: request.param.v}}}
    get: {parameters: [{name: v, in: query, type: array, items: {type: string}, collectionFormat: multi}]}
  /list: {x-a127-apply: {q: {key: {ref: request.header.accept}}}, get: {}}
  /cookie: {x-a127-apply: {q: {key: {ref: request.cookie.v}}}, get: {}}
  /dry: {x-a127-apply: {q: {key: {ref: request.queryparam.v}, dryRun: true}}, get: {}}
  /lax: {x-a127-apply: {q: {key: {ref: request.queryparam.v}, continueOnError: true}}, get: {}}
`})
		g.Expect("200 429", "/array?v=a&v=b", "/array?v=a")
		g.Expect("200 429", "/list|Accept: a/b|Accept: c/d", "/list|Accept: a/b")
		g.Expect("200 200 200 429", `/cookie|Cookie: v=c"1`, `/cookie|Cookie: v=c\2`, "/cookie", `/cookie|Cookie: v=c"1; v=other`)
		g.Expect("200 200", "/dry?v=d&v=e", "/lax?v=d&v=e")
		ExpectHeader(t, g.LastForwarded().Header, "X-Failed", "true")
		ExpectHeader(t, g.LastForwarded().Header, "X-V", "d")
	})
}

func TestConnectionNamesAreGoneBeforeAnyStep(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		spec := QuotaSpec("allow: 1, key: {ref: client.ip}", "") +
			"  /needs: {get: {parameters: [{name: X-Tenant, in: header, type: string, required: true}]}}\n"
		g := Start(t, transport, Config{Spec: spec, Options: behindProxy})
		g.Expect("400 200", "/needs|X-Tenant: a|Connection: close, x-tenant", "/needs|X-Tenant: a|TE: trailers|Connection: TE, Other")
		ExpectHeader(t, g.LastForwarded().Header, "Te", "trailers")
		const proxied = "/hello|X-Forwarded-For: 192.0.2.1|X-Real-IP: 192.0.2.1"
		g.Expect("200 429", proxied+"|Connection: X-Forwarded-For, X-Real-IP", proxied)
		ExpectHeader(t, g.LastForwarded().Header, "X-Real-Ip", "192.0.2.1")
	})
}

func TestHTTP2SpacesAndTheApplicationsRequest(t *testing.T) {
	g := Start(t, NetHTTP, Config{Spec: CatchAllSpec})
	spec := Project(t, "swagger.yaml", Header+CatchAllSpec+`
x-a127-services:
  q: {provider: volos-quota-memory, options: {allow: 1, key: {ref: request.header.k}}}
x-a127-apply: {q: {}}
x-a127-upstream: `+g.Backend.URL)
	embedded, err := gateway.Load(spec)
	Must(t, err)
	defer embedded.Close()
	for spaces, want := range []int{200, 429} {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.ProtoMajor = 2
		r.URL, err = url.ParseRequestURI("/a b%2F?c=d e#f")
		Must(t, err)
		r.Header = http.Header{"K": {"bob" + strings.Repeat(" ", spaces)}, "Connection": {"Hop"}, "Hop": {"1"}}
		before := fmt.Sprint(r.URL.RawPath, r.URL.RawQuery, r.Header)
		w := httptest.NewRecorder()
		embedded.ServeHTTP(w, r)
		Equal(t, "status", w.Code, want)
		Equal(t, "the application's request", fmt.Sprint(r.URL.RawPath, r.URL.RawQuery, r.Header), before)
	}
	Equal(t, "target", g.ForwardedURIs(), "/a%20b%2F?c=d%20e%23f")
}

func TestMethodOverride(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Files: []string{"keys.yaml", KeyFile}, Spec: `
securityDefinitions: {keys: {type: apiKey, in: header, name: X-API-Key}}
x-a127-services:
  keys: {provider: sluice-apikey, options: {file: keys.yaml}}
  q: {provider: volos-quota-memory, options: {allow: 99}}
paths:
  /doc:
    post: {x-a127-apply: {q: {}}}
    put: {x-a127-apply: {q: {}}}
    patch: {x-a127-apply: {q: {allow: 1}}}
    delete: {x-a127-apply: {q: {}}, security: [{keys: []}]}
`})
		for _, name := range []string{"X-HTTP-Method-Override", "X-HTTP-Method", "x-method-override", "X_HTTP_Method-Override"} {
			post := "POST /doc|" + name + ": "
			g.Expect("400 400 400 400 200 200", post+"delete", post+"PATCH", post+"GET", post+"PUT, DELETE", post+"PUT", post+"POST")
		}
		g.Expect("400 200 200", "POST /doc?%5Fmethod=delete", "POST /doc?_method=PUT", "POST /doc?_method=card")
	})
}

func TestDeclaredNumberIsOneKey(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: `
x-a127-services:
  q: {provider: volos-quota-memory, options: {allow: 1}}
paths:
  /items/{id}:
    x-a127-apply: {q: {key: {ref: request.path}}}
    get: {x-a127-validate: false, parameters: [{name: id, in: path, required: true, type: integer}]}
  /number:
    x-a127-apply: {q: {key: {ref: request.queryparam.n}}}
    get: {parameters: [{name: n, in: query, type: number}]}
  /text:
    x-a127-apply: {q: {key: {ref: request.param.n}}}
    get: {parameters: [{name: n, in: query, type: string}]}
  /body:
    x-a127-apply: {q: {key: {ref: request.body.id}}}
    post: {parameters: [{name: b, in: body, schema: {type: object, properties: {id: {type: integer}}}}]}
`})
		g.Expect("200 429 429 429 200", "/items/1", "/items/01", "/items/+1", "/items/001;x", "/items/10")
		g.Expect("200 200", "/items/9007199254740992", "/items/9007199254740993")
		g.Expect("200 429 429 200 429", "/number?n=1.5", "/number?n=1.50", "/number?n=15e-1", "/number?n=0", "/number?n=-0.0")
		g.Expect("200 200 429", "/text?n=7", "/text?n=07", "/number?n=007") // the usual spelling is the key
		const post = "POST /body|Content-Type: application/json|="
		g.Expect("200 429", post+`{"id":20}`, post+`{"id":2.0e1}`)
	})
}

func TestEqualKeysFromDifferentOptionsBothHold(t *testing.T) {
	const byUser = "key: {ref: request.header.user}"
	const forged = "/hello|User: 127.0.0.1"
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		byAddress := "x-a127-apply: {sa: {key: {ref: client.ip}, allow: 3}}\n"
		g := Start(t, transport, Config{Spec: QuotaSpec("allow: 100", byUser) + byAddress})
		g.Expect("200 200 200 429 429", forged, "/hello|User: a", forged, forged, "/hello|User: b")

		byAddress = "x-a127-apply: {sa: {key: {ref: client.ip}, rate: 1pm}}\n"
		g = Start(t, transport, Config{Spec: SpikeArrestSpec("rate: 100ps", byUser) + byAddress})
		g.Expect("200 429 429 200", forged, "1s", forged, "/hello|User: a", "1m", forged)

		g = Start(t, transport, Config{Spec: SpikeArrestSpec("rate: 1pm", byUser) + "x-a127-apply: {sa: {key: {ref: client.ip}}}\n"})
		g.Expect("200 429", forged, "/hello|User: a")
	})
}

func TestCacheKeepsWhatTheUpstreamIsToldApart(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		backend := func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/varies" {
				w.Header().Set("Vary", "X-Lang")
			}
			fmt.Fprint(w, r.Header.Get("X-Forwarded-Proto"), r.Header.Get("X-Forwarded-Host"), r.Header["X-Lang"], r.Header["X_lang"])
		}
		g := Start(t, transport, Config{Backend: backend, Options: behindProxy, Spec: CatchAllSpec + `
  /keyed: {get: {x-a127-apply: {byID: {}}}, put: {}}
x-a127-services:
  pages: {provider: volos-cache-memory, options: {ttl: 1m}}
  byID: {provider: volos-cache-memory, options: {ttl: 1m, key: {ref: request.queryparam.id}}}
x-a127-apply: {pages: {}}
`})
		for _, want := range []string{"MISS", "HIT", "MISS"} {
			for _, told := range []string{"Other: 1", "X-Forwarded-Host: a", "X-Forwarded-Host: a:81", "X-Forwarded-Proto: https"} {
				ExpectHeader(t, g.Send("/page", told).Header, "X-Cache", want)
			}
			if want == "HIT" {
				g.Expect("200", "PUT /page")
			}
		}
		g.Expect("200 200", "/varies|X_Lang: de", "/varies|X-Lang: fr|Connection: X-Lang")
		Equal(t, "no language", g.Send("/varies").Body, "httpgateway[] []")
		Equal(t, "French", g.Send("/varies", "X-Lang: fr").Body, "httpgateway[fr] []")
		g.Expect("400 400 400", "/keyed?id=1&id=2", "PUT /keyed?id=1&id=2", "/page|X-HTTP-Method: DELETE")
	})
}

// witness is a provider that tells the back end, through variables, what policies saw.
type witness struct{}

func (w witness) Policy(services.Options, services.Use) services.Policy { return w }
func (witness) Start(services.Host)                                     {}
func (witness) Describe() string                                        { return "notes the key and the weight" }

func (witness) Apply(call *services.Call) services.Verdict {
	call.Request.SetVar("seen", fmt.Sprint(call.Key, " ", call.Weight))
	return services.Verdict{}
}

// spelledRequest builds one of the many ways to write a request.
type spelledRequest struct {
	random *rand.Rand
	pairs  map[string][]string // of the query and the form
	header []string
}

func (s *spelledRequest) sometimes() bool { return s.random.IntN(5) == 0 }

func (s *spelledRequest) rarely() bool { return s.random.IntN(25) == 0 }

// add gives the name one of the values, and sometimes further ones.
func (s *spelledRequest) add(in, name string, values ...string) {
	for more := true; more; more = s.sometimes() {
		value := values[s.random.IntN(len(values))]
		if in != "header" {
			s.pairs[in] = append(s.pairs[in], s.escape(name)+"="+s.escape(value))
			continue
		}
		s.header = append(s.header, s.respell(name)+":"+strings.Repeat(" ", s.random.IntN(3))+value)
		if s.rarely() {
			s.header = append(s.header, "Connection: keep-alive, "+s.respell(name))
		}
	}
}

// send sends the request, with a form that is sometimes compressed.
func (s *spelledRequest) send(g *Gateway) Response {
	body := strings.Join(s.pairs["form"], "&")
	parts := append(s.header, "Content-Type: application/x-www-form-urlencoded")
	if s.sometimes() {
		var compressed bytes.Buffer
		writer := gzip.NewWriter(&compressed)
		_, _ = io.WriteString(writer, body) // a buffer takes everything
		_ = writer.Close()
		body = compressed.String()
		parts = append(parts, "Content-Encoding: gzip")
	}
	return g.Send("POST /?"+strings.Join(s.pairs["query"], "&"), append(parts, "="+body)...)
}

func (s *spelledRequest) escape(text string) string {
	var escaped []byte
	for _, c := range []byte(text) {
		if s.sometimes() {
			escaped = fmt.Appendf(escaped, "%%%02x", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}

func (s *spelledRequest) respell(name string) string {
	if s.sometimes() {
		name = strings.ToUpper(name)
	}
	if s.rarely() {
		name = strings.Replace(name, "-", "_", 1)
	}
	return name
}

// backendReadings returns every value that some back end would take for the name's.
func backendReadings(t *testing.T, r ForwardedRequest, in, name, unset string) []string {
	if in == "form" {
		return forwardedForm(t, r)[name]
	}
	if in == "query" {
		return r.URL.Query()[name]
	}
	underscored := r.Header.Values(strings.Replace(name, "-", "_", 1))
	if r.Header.Get(name) == "" {
		return append(underscored, unset)
	}
	return slices.Concat(r.Header.Values(name), underscored)
}

func forwardedForm(t *testing.T, r ForwardedRequest) url.Values {
	content := r.Content
	if r.Header.Get("Content-Encoding") == "gzip" {
		reader, err := gzip.NewReader(strings.NewReader(content))
		Must(t, err)
		decoded, err := io.ReadAll(reader)
		Must(t, err)
		content = string(decoded)
	}
	form, err := url.ParseQuery(content)
	Must(t, err)
	return form
}

// credentialPlace returns where the API key goes, which cannot be in a form.
func credentialPlace(in string) string { return strings.Replace(in, "form", "header", 1) }

func TestPoliciesSeeTheRequestThatTheBackEndGets(t *testing.T) {
	const spec = `
securityDefinitions: {keys: {type: apiKey, in: %s, name: x-key}}
security: [{keys: []}]
x-a127-services:
  keys: {provider: sluice-apikey, options: {file: keys.yaml}}
  w: {provider: witness, options: {key: {ref: request.%[2]s.x-user}, weight: {ref: request.%[2]s.x-cost}}}
x-a127-apply: {w: {}}
x-a127-upstream: {headers: {Seen: "{seen} {client_id}"}}
`
	open := func(services.Options) services.Service { return witness{} }
	options := []gateway.Option{gateway.WithProvider(services.Provider{Name: "witness", Keyed: true, Weighted: true, Open: open})}
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		for in, variable := range map[string]string{"query": "queryparam", "header": "header", "form": "formparam"} {
			text := CatchAllSpec + fmt.Sprintf(spec, credentialPlace(in), variable)
			g := Start(t, transport, Config{Spec: text, Files: []string{"keys.yaml", KeyFile}, Options: options})
			random := rand.New(rand.NewPCG(1, 2))
			statuses := map[int]int{}
			for range 300 {
				s := spelledRequest{random: random, pairs: map[string][]string{}}
				s.add(credentialPlace(in), "x-key", "free", "paid")
				s.add(in, "x-user", "ann", "bob")
				s.add(in, "x-cost", "2", "3")
				response := s.send(g)
				statuses[response.Status]++
				switch response.Status {
				case http.StatusOK:
					expectOneReading(t, g.LastForwarded(), in)
				case http.StatusUnauthorized:
					ExpectHeader(t, response.Header, "WWW-Authenticate", "ApiKey")
				}
			}
			if len(statuses) != 3 || statuses[200] < 100 || statuses[400] == 0 || statuses[401] == 0 {
				t.Errorf("in the %s: got the statuses %v, want mostly 200, and some 400 and 401", in, statuses)
			}
		}
	})
}

func expectOneReading(t *testing.T, r ForwardedRequest, in string) {
	t.Helper()
	seen := strings.Fields(r.Header.Get("Seen"))
	for _, user := range backendReadings(t, r, in, "x-user", services.DefaultKey) {
		Equal(t, "key", seen[0], user)
	}
	for _, cost := range backendReadings(t, r, in, "x-cost", "1") {
		Equal(t, "weight", seen[1], cost)
	}
	for _, key := range backendReadings(t, r, credentialPlace(in), "x-key", "") {
		Equal(t, "client", seen[2], key+"-app")
	}
}

func TestLimitThatHitsSkipIsAWarning(t *testing.T) {
	const spec = `
x-a127-services:
  pages: {provider: volos-cache-memory}
  q: {provider: volos-quota-memory, options: {allow: 1}}
x-a127-apply: `
	for apply, want := range map[string]bool{
		"{pages: {}, q: {}}":                 true,
		"{q: {}, pages: {}}":                 false,
		"{pages: {}, q: {endPoint: target}}": false,
	} {
		path := Project(t, "swagger.yaml", Header+CatchAllSpec+spec+apply)
		result := compile.Load(path, &compile.Config{Simulated: true})
		Equal(t, apply, strings.Contains(fmt.Sprint(result.Problems), "runs after the cache pages"), want)
	}
}
