package quota

import "github.com/sluice-gateway/sluice/services"

// Start implements services.Service.
func (s *service) Start(host services.Host) {
	s.name = host.Name()
	s.log = host.Logger()
	local := s.keepCounts(host)
	local.configure(s.period, s.maxKeys)
	s.store = local
	if s.redis != nil && !host.Simulated() {
		client := s.redis.Start(host, "quota")
		limiter := services.Keep(host, "remote", func() *redisLimiter { return newRedisLimiter(local) })
		limiter.client.Store(client)
		limiter.states.Configure(s.maxKeys)
		s.store = limiter
		s.settlements = services.Keep(host, "settlements", newSettlements) // kept last, so closed first
	}
}
