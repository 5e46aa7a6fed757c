package fastlane

import (
	"cmp"
	"context"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
)

const tidyEvery = 2 * time.Second

// pools holds the idle connections to each upstream. They outlive reloads.
type pools struct {
	mu     sync.Mutex
	all    map[string]*pool
	closed bool
}

func (p *pools) get(lane *Lane, upstream *pipeline.Upstream) *pool {
	p.mu.Lock()
	defer p.mu.Unlock()
	found := p.all[upstream.URL.Host]
	if found == nil {
		if p.all == nil {
			p.all = map[string]*pool{}
		}
		found = &pool{lane: lane, address: net.JoinHostPort(upstream.URL.Hostname(), cmp.Or(upstream.URL.Port(), "80")), closed: p.closed}
		p.all[upstream.URL.Host] = found
	}
	return found
}

func (p *pools) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for _, pool := range p.all {
		pool.mu.Lock()
		pool.closed = true
		pool.mu.Unlock()
		pool.tidy()
	}
}

// pool is one upstream's idle connections, the most recently used last.
type pool struct {
	lane    *Lane
	address string

	mu      sync.Mutex
	idle    []*link
	tidying bool
	closed  bool
}

// link is a connection to an upstream.
type link struct {
	tcp   *net.TCPConn
	raw   syscall.RawConn
	used  time.Duration // when its last response ended; 0 if it is new
	armed time.Duration // its read deadline
	trip
	step func(fd uintptr) bool
}

// take returns an idle connection, or nil.
func (p *pool) take() (l *link) {
	p.mu.Lock()
	if last := len(p.idle) - 1; last >= 0 {
		l, p.idle[last] = p.idle[last], nil
		p.idle = p.idle[:last]
	}
	p.mu.Unlock()
	return l
}

func (p *pool) dial(ctx context.Context, timeout time.Duration) (*link, error) {
	conn, err := (&net.Dialer{Timeout: min(timeout, nethttp.ConnectTimeout)}).DialContext(ctx, "tcp", p.address)
	if err != nil {
		return nil, err
	}
	l := &link{tcp: conn.(*net.TCPConn)}
	l.step = l.ready
	if l.raw, err = l.tcp.SyscallConn(); err != nil {
		conn.Close()
		return nil, err
	}
	return l, nil
}

func (p *pool) put(l *link, now time.Duration) {
	l.used = now
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.idle) >= nethttp.MaxIdle {
		l.close()
		return
	}
	if p.idle = append(p.idle, l); !p.tidying {
		p.tidying = true
		time.AfterFunc(tidyEvery, p.tidy)
	}
}

// tidy closes the connections that have been idle for too long, or that the
// upstream has closed.
func (p *pool) tidy() {
	now := p.lane.now()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(l *link) bool {
		keep := false
		if !p.closed && now-l.used < nethttp.UpstreamIdle {
			_ = l.raw.Control(func(fd uintptr) { keep = quiet(fd) }) // one that is closed is not kept
		}
		if !keep {
			l.close()
		}
		return !keep
	})
	if p.tidying = len(p.idle) > 0; p.tidying {
		time.AfterFunc(tidyEvery, p.tidy)
	}
}

func (l *link) close() { _ = l.tcp.Close() } // nothing is left to send on it
