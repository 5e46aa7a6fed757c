package upstream

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	resolveInterval = 15 * time.Second
	resolveTimeout  = 10 * time.Second
)

type addressSet map[netip.Addr]bool

// resolver notices that a host name has moved. Each new connection looks the name
// up, but under steady load there are no new connections.
type resolver struct {
	start sync.Once
	wake  chan struct{}

	mu     sync.Mutex
	known  addressSet // from the last lookup
	dialed addressSet // connected to since then
}

// watchAddresses notes a new connection's address. The first starts the lookups.
func (i *instance) watchAddresses(remote net.Addr) {
	if _, err := netip.ParseAddr(i.hostname); err == nil {
		return
	}
	i.resolver.noteDialed(remote.(*net.TCPAddr).AddrPort().Addr())
	i.resolver.start.Do(func() { go i.resolveUntilRetired() })
}

func (i *instance) resolveUntilRetired() {
	for running := true; running; running = i.sleep(resolveInterval, i.resolver.wake) {
		ctx, cancel := context.WithTimeout(i.lifetime, resolveTimeout)
		addresses, err := i.pool.lookup(ctx, "ip", i.hostname)
		cancel()
		// While the name server fails, the connections that work are all there is.
		if err == nil && i.resolver.changed(addresses) {
			i.pool.renewConnections(i)
			i.log.Debug("an upstream's name has new addresses", "instance", i.name, "addresses", addresses)
		}
	}
}

func (r *resolver) resolveNow() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *resolver) noteDialed(address netip.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.dialed == nil {
		r.dialed = addressSet{}
	}
	r.dialed[plainAddress(address)] = true
}

// changed takes in a lookup's answer. It says whether that differs from the last,
// or lacks an address that has been connected to since.
func (r *resolver) changed(answer []netip.Addr) bool {
	current := addressSet{}
	for _, address := range answer {
		current[plainAddress(address)] = true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	changed := r.known != nil && !maps.Equal(r.known, current)
	for address := range r.dialed {
		changed = changed || !current[address]
	}
	r.known = current
	r.dialed = nil
	return changed
}

func plainAddress(address netip.Addr) netip.Addr { return address.Unmap().WithZone("") }
