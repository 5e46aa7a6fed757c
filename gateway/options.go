package gateway

import (
	"log/slog"
	"net/http"
	"net/netip"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/services"
)

// Option configures Load or cli.Main. Make one with a function of this package.
type Option func(*compile.Config)

// WithHelpers makes a registry's functions available to the spec. Where two
// registries have one name, the later wins.
func WithHelpers(registry *helpers.Registry) Option {
	return func(c *compile.Config) { c.Helpers = append(c.Helpers, registry) }
}

// WithHelperVariable makes {helper: helper, function: function} read a
// variable, so that an a127 file runs with no Go. It is the flag --helper.
func WithHelperVariable(helper, function, variable string) Option {
	return func(c *compile.Config) {
		if c.Bindings == nil {
			c.Bindings = map[string]string{}
		}
		c.Bindings[helper+"."+function] = variable
	}
}

// WithController makes handler the target of the operation with this
// x-swagger-router-controller and operationId. An operation with no operationId
// goes by its method in lower case, or by "any" for x-a127-any-method. Path
// parameters are in Request.PathValue.
func WithController(controller, operationID string, handler http.Handler) Option {
	return func(c *compile.Config) {
		if c.Controllers == nil {
			c.Controllers = map[string]http.Handler{}
		}
		c.Controllers[controller+"."+operationID] = handler
	}
}

// WithProvider adds a provider, or replaces the built-in one with its name.
func WithProvider(provider services.Provider) Option {
	return func(c *compile.Config) { c.Providers = append(c.Providers, provider) }
}

// WithUpstream sets or replaces the URL of the root's upstream. The URLs of
// several instances have commas between them.
func WithUpstream(url string) Option {
	return func(c *compile.Config) { c.Upstream = url }
}

// WithFaultStyle replaces the spec's style: "apigee", "a127", "edge" or "problem".
func WithFaultStyle(style string) Option {
	return func(c *compile.Config) { c.FaultStyle = style }
}

// WithTrustedProxies names the peers whose X-Forwarded headers are believed.
func WithTrustedProxies(networks ...netip.Prefix) Option {
	return func(c *compile.Config) { c.Trusted = append(c.Trusted, networks...) }
}

// WithoutService leaves a service out wherever it is applied, with a warning.
// It is the flag --skip-service.
func WithoutService(name string) Option {
	return func(c *compile.Config) { c.Skip = append(c.Skip, name) }
}

// WithMaxBody sets the size of the largest body that a policy, a helper or
// validation may read. The default is 1 MiB. Other bodies stream, at any size.
func WithMaxBody(bytes int64) Option {
	return func(c *compile.Config) { c.MaxBody = max(bytes, 0) }
}

// WithMaxWaiting sets how many requests may wait in all buffers together. The
// default is 20,000.
func WithMaxWaiting(requests int) Option {
	return func(c *compile.Config) { c.MaxWaiting = int64(max(requests, 0)) }
}

// WithStateDir keeps the counts of memory quotas in a directory, so that they
// outlive a restart. Only one gateway at a time can use it. It is the flag
// --state-dir.
func WithStateDir(dir string) Option {
	return func(c *compile.Config) { c.StateDir = dir }
}

// WithLogger sets the log. The default is slog.Default. Requests never wait for
// it: their lines reach it through a bounded queue, on another goroutine.
func WithLogger(logger *slog.Logger) Option {
	return func(c *compile.Config) { c.Logger = logger }
}

// AsMiddleware lets operations go without a controller or an upstream, for use
// with Gateway.Middleware.
func AsMiddleware() Option {
	return func(c *compile.Config) { c.Middleware = true }
}
