package cache

import (
	"crypto/rand"
	"net/http"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/services"
)

// passFor is how long requests do not wait for each other after an answer that
// could not be kept.
const passFor = 10 * time.Second

type policy struct {
	service *service
	use     services.Use
	ttl     time.Duration
}

func (p *policy) Apply(call *services.Call) services.Verdict {
	s, r := p.service, call.Request
	switch r.Method() {
	case http.MethodGet, http.MethodHead:
	case http.MethodOptions, http.MethodTrace:
		return services.Verdict{}
	default:
		return services.Verdict{Recorder: &write{service: s, name: nameOf(call)}}
	}
	if call.HasBody || bypasses(r) {
		return services.Verdict{}
	}
	f := &fetch{policy: p, request: r, name: nameOf(call), identity: identityOf(call)}
	landed := s.flights.landed.Load()
	own, answer := f.lookUp()
	if answer != nil {
		return hit(answer)
	}
	if r.Method() == http.MethodHead {
		return services.Verdict{}
	}
	f.variant = variantOf(r, f.identity, own.Vary)
	if waiter := s.flights.board(f, call, call.CanWait && !own.Pass); waiter != nil {
		return services.Verdict{Waiter: waiter}
	}
	if s.flights.landed.Load() != landed { // another's answer may have come since we looked
		if _, answer = f.lookUp(); answer != nil {
			s.flights.land(f, answer)
			return hit(answer)
		}
	}
	return services.Verdict{Recorder: f, Header: miss}
}

// fetch is a GET that missed. It records the target's answer.
type fetch struct {
	*policy
	request                 *helpers.Request
	name, identity, variant string

	vary     []string
	lifetime time.Duration
	unfit    bool // the target answered well, but not in a way that can be kept

	// The flights' lock guards these.
	stale     bool // a write has come since it began
	followers map[*follower]struct{}
}

func (f *fetch) lookUp() (own record, answer *record) {
	own, found := f.service.store.get(f.name)
	kept := own
	if variant := variantOf(f.request, f.identity, own.Vary); found && variant != "" {
		kept, found = f.service.store.get(digest(own.Era, variant))
	}
	if !found || kept.Status == 0 {
		return own, nil
	}
	return own, &kept
}

func (f *fetch) Head(status int, header []services.Field) int {
	if f.lifetime, f.vary = judge(status, header, f.ttl, f.service.clock.Now()); f.lifetime < time.Millisecond {
		f.unfit = status == http.StatusOK
		return -1
	}
	return int(f.service.maxEntryBytes)
}

func (f *fetch) Done(response *services.Response) {
	s := f.service
	if response == nil || int64(len(response.Body)) > s.maxEntryBytes {
		if f.unfit {
			if _, found := s.store.get(f.name); !found {
				s.store.set(f.name, record{Era: rand.Text(), Pass: true, TTL: passFor.Milliseconds()})
			}
		}
		s.flights.land(f, nil)
		return
	}
	answer := record{Vary: f.vary, Status: response.Status, Body: slices.Clone(response.Body), TTL: f.lifetime.Milliseconds(), left: f.lifetime}
	for _, field := range response.Header {
		answer.Header = append(answer.Header, [2]string{field.Name, field.Value})
	}
	if !s.flights.isStale(f) {
		f.keep(answer)
	}
	if s.flights.land(f, &answer) { // the write came while it was being stored
		s.store.drop(f.name)
	}
}

func (f *fetch) keep(answer record) {
	store := f.service.store
	own, found := store.get(f.name)
	if !found || !slices.Equal(own.Vary, f.vary) {
		own = record{Era: rand.Text(), Vary: f.vary}
	}
	variant := variantOf(f.request, f.identity, f.vary)
	if variant == "" {
		answer.Era = own.Era
		store.set(f.name, answer)
		return
	}
	store.set(digest(own.Era, variant), answer)
	if own.Status == 0 && (own.Pass || own.left < f.lifetime) { // it must outlive what it names
		own.TTL, own.Pass = 2*answer.TTL, false
		store.set(f.name, own)
	}
}

// write is a request that may change what its key stands for.
type write struct {
	service *service
	name    string
}

func (*write) Head(int, []services.Field) int { return -1 }

// Done comes before the client has the answer, so its next GET misses.
func (w *write) Done(*services.Response) {
	w.service.flights.spoil(w.name)
	w.service.store.drop(w.name)
}
