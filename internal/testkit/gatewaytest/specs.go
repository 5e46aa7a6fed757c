package gatewaytest

import (
	"fmt"
	"strings"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/services/apikey"
)

// CatchAllSpec forwards GET, POST, PUT and DELETE on every path.
const CatchAllSpec = `paths:
  /: {x-swagger-router-handle-subpaths: true, get: {}, post: {}, put: {}, delete: {}}
`

// oneServiceSpec ends with the paths, so that a test can append more of them.
const oneServiceSpec = `x-a127-services:
  sa: {provider: %s, options: {%s}}
paths:
  /hello: {x-a127-apply: {sa: {%s}}, get: {}, post: {}}
`

// SpikeArrestSpec returns a spec whose path /hello applies a spike arrest named
// sa. The options are the service's, and entry is what x-a127-apply adds to them.
func SpikeArrestSpec(options, entry string) string {
	return fmt.Sprintf(oneServiceSpec, "volos-spikearrest-memory", options, entry)
}

// QuotaSpec is like SpikeArrestSpec, but the service sa is a quota.
func QuotaSpec(options, entry string) string {
	return fmt.Sprintf(oneServiceSpec, "volos-quota-memory", options, entry)
}

// OnRedis turns the spec's memory providers into Redis ones with the given store options.
func OnRedis(spec, storeOptions string) string {
	return strings.ReplaceAll(spec, "-memory, options: {", "-redis, options: {"+storeOptions+", ")
}

// KeyFile is a file of the API keys "free" and "paid".
var KeyFile = fmt.Sprintf(`keys:
  - {sha256: %s, client_id: free-app, developer: dev-1, attributes: {rate: 1pm}}
  - {sha256: %s, client_id: paid-app, scopes: [write], attributes: {rate: 2pm}}
`, apikey.Hash("free"), apikey.Hash("paid"))

// WithHelper registers the function that a spec names as {helper: h, function: f}.
func WithHelper(function helpers.Func) []gateway.Option {
	registry := helpers.NewRegistry()
	registry.Register("h", "f", function)
	return []gateway.Option{gateway.WithHelpers(registry)}
}
