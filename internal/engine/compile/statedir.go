package compile

import "github.com/sluice-gateway/sluice/internal/state"

// warnOfLostCounts warns of a long quota that a restart would reset.
func (c *compiler) warnOfLostCounts(s *Service) {
	if c.config.StateDir != "" || c.config.Simulated {
		return
	}
	if quota, ok := s.Instance.(state.Quota); ok && quota.NeedsStateDir() {
		c.Problems.Warnf(s.declared.Pos,
			"the quota %s counts in memory, so a restart resets it; keep its counts with --state-dir DIR, or use volos-quota-redis", s.Name)
	}
}
