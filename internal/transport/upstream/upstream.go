// Package upstream is the one place that knows back ends: their addresses, the
// connections to them, what they are sent, and when a request may be sent again.
// Every transport forwards through it.
package upstream

import (
	"cmp"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// Limits on connections to upstreams.
const (
	MaxResponseHead = 64 << 10

	connectTimeout = 10 * time.Second
	idleTimeout    = 30 * time.Second // an unused connection is closed after this
	maxIdle        = 1024             // for each instance
)

// Pool holds the back ends' connections, which outlive reloads. The zero value is
// ready for use.
type Pool struct {
	mu        sync.RWMutex
	instances map[instanceKey]*Instance
	closed    bool
}

// instanceKey is equal for two upstreams that can use each other's connections.
type instanceKey struct {
	scheme  string
	host    string
	timeout time.Duration
	cas     string
}

// Instance is one server of a back end. It is safe for concurrent use.
type Instance struct {
	address   string
	dialer    net.Dialer
	idle      idleConns       // the fast lane's connections
	transport *http.Transport // net/http's
}

// Instance returns the server that an upstream's requests go to.
func (p *Pool) Instance(config *pipeline.Upstream) *Instance {
	key := instanceKey{config.URL.Scheme, config.URL.Host, config.Timeout, config.CAText}
	p.mu.RLock()
	instance := p.instances[key]
	p.mu.RUnlock()
	if instance != nil {
		return instance
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.instances == nil {
		p.instances = map[instanceKey]*Instance{}
	}
	if p.instances[key] == nil {
		p.instances[key] = newInstance(config)
		p.instances[key].idle.closed = p.closed
	}
	return p.instances[key]
}

// Close closes the idle connections, and each other one when its request ends.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for _, instance := range p.instances {
		instance.idle.close()
		instance.transport.CloseIdleConnections()
	}
}

func newInstance(config *pipeline.Upstream) *Instance {
	port := cmp.Or(config.URL.Port(), config.URL.Scheme) // net knows http and https
	instance := &Instance{
		address: net.JoinHostPort(config.URL.Hostname(), port),
		dialer:  net.Dialer{Timeout: min(config.Timeout, connectTimeout)},
	}
	instance.transport = instance.newTransport(config)
	return instance
}

// MayResend says whether a request may be sent once more after a connection that
// had been idle turned out to be closed. The upstream may have seen it, so it
// must be safe and have no body. net/http follows the same rule.
func MayResend(x *pipeline.Exchange) bool {
	switch x.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return !x.HasBody
	}
	return false
}

// Fault returns the fault for an upstream that failed or timed out.
func Fault(err error) *services.Fault {
	fault := pipeline.NewFault("BadGateway", http.StatusBadGateway, "The back end could not be reached or gave no valid answer")
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		fault = pipeline.NewFault("GatewayTimeout", http.StatusGatewayTimeout, "The back end did not answer in time")
	}
	fault.Cause = err
	return fault
}
