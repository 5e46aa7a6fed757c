package compile

import (
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/words"
)

func describeInstances(upstream *pipeline.Upstream) string {
	urls := make([]string, len(upstream.Instances))
	for i, instance := range upstream.Instances {
		urls[i] = instance.URL.String()
	}
	return strings.Join(urls, ", ")
}

func describeForwarding(op *pipeline.Operation) []string {
	upstream := op.Upstream
	var parts []string
	if len(upstream.Instances) > 1 {
		parts = append(parts, "goes to the healthy instance with fewest in flight")
	}
	if upstream.HealthPath != "" {
		parts = append(parts, "health is polled at "+upstream.HealthPath)
	}
	if upstream.MaxInFlight > 0 {
		parts = append(parts, "at most "+words.Count(upstream.MaxInFlight, "request")+" in flight")
	}
	if upstream.StripBasePath && op.BasePath != "" {
		parts = append(parts, "forwarded without "+op.BasePath)
	}
	if upstream.IdleTimeout != defaultIdleTimeout {
		parts = append(parts, "idle connections are closed after "+words.Duration(upstream.IdleTimeout))
	}
	return parts
}
