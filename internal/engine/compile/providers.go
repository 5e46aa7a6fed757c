package compile

import (
	"maps"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/apikey"
	"github.com/sluice-gateway/sluice/services/cache"
	"github.com/sluice-gateway/sluice/services/concurrency"
	"github.com/sluice-gateway/sluice/services/jwt"
	"github.com/sluice-gateway/sluice/services/quota"
	"github.com/sluice-gateway/sluice/services/spikearrest"
)

// builtInProviders lists the providers that every gateway has.
func builtInProviders() []services.Provider {
	return []services.Provider{
		spikearrest.MemoryProvider(),
		spikearrest.RedisProvider(),
		quota.MemoryProvider(),
		quota.RedisProvider(),
		cache.MemoryProvider(),
		cache.RedisProvider(),
		concurrency.Provider(),
		apikey.Provider(),
		jwt.Provider(),
	}
}

// suggestProviders says what to use in place of a provider that does not exist.
func (c *compiler) suggestProviders(unknown string) string {
	if strings.Contains(unknown, "oauth") {
		return "use sluice-jwt or sluice-apikey"
	}
	candidates := slices.Sorted(maps.Keys(c.providers))
	if problem.Nearest(unknown, candidates) == "" {
		if family := sameFamily(unknown, candidates); len(family) > 0 {
			candidates = family
		}
	}
	question := problem.Hint(unknown, candidates)
	advice := strings.Replace(question, "did you mean", "use", 1)
	return strings.TrimSuffix(advice, "?")
}

// sameFamily returns the providers whose names begin as name does up to its last
// hyphen, such as volos-quota-redis for volos-quota-apigee.
func sameFamily(name string, providers []string) []string {
	hyphen := strings.LastIndexByte(name, '-')
	if hyphen <= 0 {
		return nil
	}
	var family []string
	for _, provider := range providers {
		if strings.HasPrefix(provider, name[:hyphen+1]) {
			family = append(family, provider)
		}
	}
	return family
}

// ConcurrencyStates returns a started concurrency service's state for each
// upstream, and nil for any other service.
func (s *Service) ConcurrencyStates() map[string]concurrency.State {
	type reporter interface {
		States() map[string]concurrency.State
	}
	if limit, ok := s.Instance.(reporter); ok {
		return limit.States()
	}
	return nil
}
