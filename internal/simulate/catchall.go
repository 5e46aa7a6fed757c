package simulate

import "github.com/sluice-gateway/sluice/internal/engine/compile"

// CatchAllSpec takes every request and limits none. It stands in where the user
// has a log but no spec yet.
const CatchAllSpec = `swagger: "2.0"
info: {title: the log, version: "1"}
paths:
  /:
    x-swagger-router-handle-subpaths: true
    x-a127-any-method: {}
`

// CatchAllName is what messages call CatchAllSpec.
const CatchAllName = "the built-in spec"

// catchAllPolicies are the spike arrests to suggest for CatchAllSpec.
const catchAllPolicies = `x-a127-services:
  wholeApi: {provider: volos-spikearrest-memory}
  perClient: {provider: volos-spikearrest-memory, options: {key: {ref: client.ip}}}
x-a127-apply: {perClient: {}, wholeApi: {}}
`

// NewCatchAllAdviser is NewAdviser for a user who has no spec. It suggests a
// spike arrest for the whole API and one for each client.
func NewCatchAllAdviser(config compile.Config) (*Adviser, error) {
	config.SpecText = []byte(CatchAllSpec + catchAllPolicies)
	a, err := NewAdviser(CatchAllName, config)
	if err != nil {
		return nil, err
	}
	a.newPolicies = true
	return a, nil
}
