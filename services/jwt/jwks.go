package jwt

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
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

var errWithdrawn = errors.New("the issuer has withdrawn all its keys")

// keySet is a JWKS that is fetched in the background. If a fetch fails, the
// keys from before stay in use.
type keySet struct {
	url    string
	clock  services.Clock
	log    *slog.Logger
	client *http.Client
	ctx    context.Context
	stop   context.CancelFunc

	mu          sync.Mutex
	keys        []key
	refresh     time.Duration
	fetching    chan struct{} // closed when the fetch that is under way ends
	lastRefetch time.Time
	timer       services.Timer
	failing     bool
}

func newKeySet(address string, refresh time.Duration, host services.Host) *keySet {
	s := &keySet{
		url:     address,
		refresh: refresh,
		clock:   host.Clock(),
		log:     host.Logger().With("service", host.Name()),
	}
	s.client = &http.Client{Timeout: fetchTimeout, CheckRedirect: checkRedirect}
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

func checkRedirect(r *http.Request, earlier []*http.Request) error {
	leavesHTTPS := earlier[0].URL.Scheme == "https" && r.URL.Scheme != "https"
	if len(earlier) > 3 || leavesHTTPS {
		return errors.New("too many redirects, or one away from https")
	}
	return nil
}

// setRefresh takes a reloaded spec's interval, and keeps the keys.
func (s *keySet) setRefresh(refresh time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if refresh != s.refresh {
		s.refresh = refresh
		s.startFetch()
	}
}

func (s *keySet) current() []key {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keys
}

// refetch returns the keys after a fetch, unless the last one was too recent.
func (s *keySet) refetch(ctx context.Context) []key {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := s.clock.Now(); s.fetching == nil && now.Sub(s.lastRefetch) >= refetchEvery {
		s.lastRefetch = now
		s.startFetch()
	}
	if fetched := s.fetching; fetched != nil {
		s.mu.Unlock()
		select {
		case <-fetched:
		case <-ctx.Done():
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
	go s.fetchAndStore()
}

// fetchAndStore runs one fetch, and sets the timer for the next.
func (s *keySet) fetchAndStore() {
	keys, err := s.fetch()
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.fetching)
	s.fetching = nil
	if s.ctx.Err() != nil {
		return
	}
	next := s.refresh
	if err == nil || errors.Is(err, errWithdrawn) {
		s.keys = keys
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err // the URL may hold a credential
	}
	if err != nil {
		next = min(next, refetchEvery)
		if !s.failing {
			s.log.Error("cannot fetch the keys that verify tokens", "cause", err)
		}
	}
	s.failing = err != nil
	s.timer.Reset(next)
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
	var set struct{ Keys []json.RawMessage }
	if response.StatusCode == http.StatusOK && json.Unmarshal(data, &set) == nil && set.Keys != nil && len(set.Keys) == 0 {
		return nil, errWithdrawn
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
