package cache

import (
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/redis"
)

var (
	setScript  = redis.NewScript(`redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) return {now}`)
	dropScript = redis.NewScript(`redis.call('DEL', KEYS[1]) return {now}`)
)

const (
	maxPendingDrops = 100_000
	retryEvery      = 100 * time.Millisecond
)

// redisStore ignores a failed get or set: the client has logged it, and a miss
// is safe. A failed drop stays pending, and is tried again until it succeeds.
type redisStore struct {
	clock  services.Clock
	client atomic.Pointer[redis.Client]

	mu           sync.Mutex
	pendingDrops map[string]bool
	retrying     bool
	closed       bool
}

func (s *redisStore) get(name string) (r record, found bool) {
	s.mu.Lock()
	stale := s.pendingDrops[name]
	s.mu.Unlock()
	if stale {
		return record{}, false
	}
	client := s.client.Load()
	data, remaining, err := client.Get(client.Key(name))
	if err != nil || json.Unmarshal(data, &r) != nil {
		return record{}, false
	}
	r.remaining = remaining
	return r, remaining > 0
}

func (s *redisStore) set(name string, r record) {
	data, _ := json.Marshal(r)
	client := s.client.Load()
	_, _ = client.Run(setScript, []string{client.Key(name)}, string(data), redis.Number(r.TTL))
}

func (s *redisStore) tryDrop(name string) bool {
	client := s.client.Load()
	_, err := client.Run(dropScript, []string{client.Key(name)})
	return err == nil
}

func (s *redisStore) drop(name string) {
	if s.tryDrop(name) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pendingDrops) < maxPendingDrops {
		s.pendingDrops[name] = true
	}
	if !s.retrying {
		s.retrying = true
		s.clock.AfterFunc(retryEvery, s.retry)
	}
}

func (s *redisStore) retry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if client := s.client.Load(); !client.Down() {
		for _, name := range slices.Collect(maps.Keys(s.pendingDrops)) {
			s.mu.Unlock()
			dropped := s.tryDrop(name)
			s.mu.Lock()
			if dropped {
				delete(s.pendingDrops, name)
			} else if client.Down() { // else only this key's shard has failed
				break
			}
		}
	}
	s.retrying = len(s.pendingDrops) > 0 && !s.closed
	if s.retrying {
		s.clock.AfterFunc(retryEvery, s.retry)
	}
}

func (s *redisStore) report() services.Report { return s.client.Load().Report(services.Report{}) }

// Close stops the retries.
func (s *redisStore) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	return nil
}
