// Package helpers holds the functions that swagger.yaml names.
package helpers

import sluice "github.com/sluice-gateway/sluice/helpers"

// Registry returns the helpers under the names that swagger.yaml gives them.
func Registry() *sluice.Registry {
	registry := sluice.NewRegistry()
	registry.Register("spikearrest", "setKey", SetKey)
	return registry
}

// SetKey gives each name, within each tenant, a bucket of its own.
func SetKey(r *sluice.Request) (string, error) {
	return r.Header("X-Tenant") + "/" + r.Query("name"), nil
}
