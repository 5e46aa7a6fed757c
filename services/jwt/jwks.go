package jwt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

const (
	fetchTimeout = 5 * time.Second
	maxSetSize   = 1 << 20
	// refetchEvery bounds how often tokens with unknown key ids make us fetch.
	refetchEvery = 5 * time.Second
)

// keySet is a JWKS that is fetched in the background. If a fetch fails, the
// keys from before stay in use.
type keySet struct {
	url     string
	refresh time.Duration
	clock   services.Clock
	log     *slog.Logger
	client  *http.Client
	ctx     context.Context
	stop    context.CancelFunc

	mu       sync.Mutex
	keys     []key
	fetching chan struct{} // closed when the fetch that is under way ends
	forced   time.Time
	timer    services.Timer
	failing  bool
}

func newKeySet(url string, refresh time.Duration, host services.Host) *keySet {
	s := &keySet{url: url, refresh: refresh, clock: host.Clock(), log: host.Logger().With("service", host.Name())}
	s.client = &http.Client{Timeout: fetchTimeout, CheckRedirect: func(r *http.Request, earlier []*http.Request) error {
		if len(earlier) > 3 || r.URL.Scheme != "https" && earlier[0].URL.Scheme == "https" {
			return errors.New("too many redirects, or one away from https")
		}
		return nil
	}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timer = s.clock.AfterFunc(refresh, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.startFetch()
	})
	s.startFetch()
	return s
}

// get returns the keys. If none has the id, the issuer may have a new one, so
// it waits for a fetch first.
func (s *keySet) get(ctx func() context.Context, id string) []key {
	s.mu.Lock()
	defer s.mu.Unlock()
	if slices.ContainsFunc(s.keys, func(k key) bool { return k.KeyID == id || id == "" }) {
		return s.keys
	}
	if now := s.clock.Now(); s.fetching == nil && now.Sub(s.forced) >= refetchEvery {
		s.forced = now
		s.startFetch()
	}
	if fetched := s.fetching; fetched != nil {
		s.mu.Unlock()
		select {
		case <-fetched:
		case <-ctx().Done():
		}
		s.mu.Lock()
	}
	return s.keys
}

// startFetch is called with the lock held.
func (s *keySet) startFetch() {
	if s.fetching != nil || s.ctx.Err() != nil {
		return
	}
	s.fetching = make(chan struct{})
	go func() {
		keys, err := s.fetch()
		s.mu.Lock()
		defer s.mu.Unlock()
		close(s.fetching)
		if s.fetching = nil; s.ctx.Err() != nil {
			return
		}
		next := s.refresh
		if err == nil {
			s.keys = keys
		} else if next = min(next, refetchEvery); !s.failing {
			s.log.Error("cannot fetch the keys that verify tokens", "cause", err)
		}
		s.failing = err != nil
		s.timer.Reset(next)
	}()
}

func (s *keySet) fetch() ([]key, error) {
	request, err := http.NewRequestWithContext(s.ctx, http.MethodGet, s.url, nil)
	if err != nil {
		return nil, err
	}
	request.Close = true // the next is minutes away
	response, err := s.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxSetSize))
	if err != nil {
		return nil, err
	}
	keys := usable(parseSet(data), false)
	if response.StatusCode != http.StatusOK || len(keys) == 0 {
		return nil, fmt.Errorf("the answer has status %d and %d usable keys", response.StatusCode, len(keys))
	}
	return keys, nil
}

// Close stops the fetching.
func (s *keySet) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stop()
	s.timer.Stop()
	return nil
}
