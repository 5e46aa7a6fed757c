package compile

import (
	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/apikey"
	"github.com/sluice-gateway/sluice/services/cache"
	"github.com/sluice-gateway/sluice/services/jwt"
	"github.com/sluice-gateway/sluice/services/quota"
	"github.com/sluice-gateway/sluice/services/spikearrest"
)

// builtIn lists the providers that every gateway has.
func builtIn() []services.Provider {
	return []services.Provider{
		spikearrest.MemoryProvider(), spikearrest.RedisProvider(),
		quota.MemoryProvider(), quota.RedisProvider(),
		cache.MemoryProvider(), cache.RedisProvider(),
		apikey.Provider(), jwt.Provider(),
	}
}
