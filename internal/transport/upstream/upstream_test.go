package upstream

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/internal/transport/openfiles"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
)

// newPlan returns a plan whose one operation goes to the URLs.
func newPlan(t *testing.T, urls ...string) *pipeline.Plan {
	config := &pipeline.Upstream{Name: "test", Timeout: time.Minute, IdleTimeout: time.Minute}
	for _, text := range urls {
		address, err := url.Parse(text)
		Must(t, err)
		config.Instances = append(config.Instances, &pipeline.Instance{URL: address, Host: address.Host, Prefix: address.Path})
	}
	return &pipeline.Plan{
		Operations: []*pipeline.Operation{{Upstream: config}},
		Clock:      vclock.New(time.Unix(0, 0)),
		Log:        slog.New(slog.DiscardHandler),
	}
}

// noHeaders is a request that has none.
type noHeaders struct{ helpers.Source }

func (noHeaders) Header(string, int) (string, bool) { return "", false }

func begin(t *testing.T, plan *pipeline.Plan) *Forward {
	x := &pipeline.Exchange{}
	x.Request.Reset(noHeaders{})
	x.Plan = plan
	x.Operation = plan.Operations[0]
	forward := &Forward{}
	Equal(t, "admitted", forward.Begin(x), true)
	return forward
}

// leaveIdle opens a connection for the next request's instance, and pools it.
func leaveIdle(t *testing.T, plan *pipeline.Plan) *Conn {
	forward := begin(t, plan)
	defer forward.End()
	conn, err := forward.Dial(t.Context())
	Must(t, err)
	conn.PutIdle(socket.Now())
	return conn
}

func isClosed(conn *Conn) bool {
	select {
	case <-conn.tcp.closed:
		return true
	default:
		return false
	}
}

func TestRewriteLocation(t *testing.T) {
	for _, c := range []struct{ upstream, location, want string }{
		{"http://back", "http://back/a?b#c", "/a?b#c"},
		{"http://back", "HTTP://BACK:80", "/"},
		{"http://back", "//back?a", "/?a"},
		{"http://[::1]:81", "http://[::1]:81/a", "/a"},
		{"http://back:81", "https://back:81/a", "/a"},
		{"https://back", "http://back/a", "/a"}, // the client's scheme
		{"http://back/v2", "http://back/v2/a", "/a"},
		{"http://back/v2", "/v2?a", "/?a"},
		{"http://back/v2 http://second/v3", "http://second/v3/a", "/a"},

		{"http://back", "http://back//example.com", "/example.com"},
		{"http://back", "http://back/\\example.com", "/example.com"},
		{"http://back", "http://back/\t/example.com", "/example.com"},
		{"http://back/v2", "/v2//example.com", "/example.com"},

		{"http://back", "https://back/a", ""}, // a redirect to HTTPS would loop
		{"http://back", "http://back:81/a", ""},
		{"http://back", "http://back.example.com/a", ""},
		{"http://back", "http://back:80@example.com/a", ""},
		{"http://back", "//example.com/a", ""},
		{"http://back", "///example.com/a", ""},
		{"http://back", "/a?next=http://back/b", ""},
		{"http://back/v2", "http://back/v22", ""},
		{"http://back/v2", "v2/a", ""},
		{"http://back", "", ""},
	} {
		plan := newPlan(t, strings.Fields(c.upstream)...)
		NewPool().Update(plan)
		if c.want == "" {
			c.want = c.location
		}
		Equal(t, c.location+" from "+c.upstream, begin(t, plan).RewriteLocation(c.location), c.want)
	}
}

func TestLimitsFitInTheBudget(t *testing.T) {
	for want, configured := range map[string][]int64{
		"[120]":      {0},
		"[40 40 40]": {0, 0, 0},
		"[10 55 55]": {10, 0, 0},
		"[105 15]":   {1000, 0},
		"[90 30]":    {300, 100},
	} {
		var backends []*backend
		for i, limit := range configured {
			backends = append(backends, &backend{config: &pipeline.Upstream{Name: fmt.Sprint(i), MaxInFlight: limit}})
		}
		setLimits(backends, 120)
		var limits []int64
		for _, b := range backends {
			limits = append(limits, b.maxInFlight)
		}
		Equal(t, fmt.Sprint("limits for ", configured), fmt.Sprint(limits), want)
	}
}

func TestIdleConnectionsMakeRoomForNewOnes(t *testing.T) {
	pool := NewPool()
	defer pool.Close()
	pool.budget = func() openfiles.Budget { return openfiles.Budget{Upstreams: 1} }
	plan := newPlan(t, "http://"+Listen(t).Addr().String(), "http://"+Listen(t).Addr().String())
	pool.Update(plan)
	first := leaveIdle(t, plan)
	second := leaveIdle(t, plan)
	Equal(t, "closed, closed and open", fmt.Sprint(isClosed(first), isClosed(second), pool.open.Load()), "true false 1")
}

func TestConnectionsAreRetiredOnlyWhenANameMoves(t *testing.T) {
	var lookups atomic.Int64
	var moved atomic.Bool
	pool := NewPool()
	defer pool.Close()
	pool.lookup = func(context.Context, string, string) ([]netip.Addr, error) {
		lookups.Add(1)
		if moved.Load() {
			return []netip.Addr{netip.MustParseAddr("127.0.0.2")}, nil
		}
		return []netip.Addr{netip.MustParseAddr("127.0.0.1")}, nil
	}
	address := "http://" + strings.Replace(Listen(t).Addr().String(), "127.0.0.1", "localhost", 1)
	plan := newPlan(t, address)
	pool.Update(plan)
	conn := leaveIdle(t, plan)
	Eventually(t, "the name is looked up again", func() bool {
		plan.Clock.(*vclock.Clock).Advance(resolveInterval)
		return lookups.Load() >= 3
	})
	Equal(t, "closed while the name stays", isClosed(conn), false)
	moved.Store(true)
	pool.Update(newPlan(t, address))
	Eventually(t, "the reload closes the connection", func() bool { return isClosed(conn) })
}

func TestFailedLookupClosesNoConnection(t *testing.T) {
	pool := NewPool()
	defer pool.Close()
	plan := newPlan(t, "http://"+Listen(t).Addr().String(), "http://"+Listen(t).Addr().String())
	pool.Update(plan)
	first := leaveIdle(t, plan)
	second := leaveIdle(t, plan)
	first.set.instance.connectFailed(&net.OpError{Op: "dial", Err: &net.DNSError{IsTimeout: true}})
	second.set.instance.connectFailed(&net.OpError{Op: "dial", Err: syscall.ECONNREFUSED})
	Equal(t, "closed after a failed lookup", isClosed(first), false)
	Equal(t, "closed after a refusal", isClosed(second), true)
}

func TestRetiredInstanceIsNoLongerPolled(t *testing.T) {
	pool := NewPool()
	plan := newPlan(t, "http://"+FreeAddress(t))
	plan.Operations[0].Upstream.HealthPath = "/up"
	pool.Update(plan)
	instance := begin(t, plan).member.instance
	Eventually(t, "the first poll fails", instance.down.Load)
	pool.Update(&pipeline.Plan{})
	Eventually(t, "no timer is left", func() bool { return !plan.Clock.(*vclock.Clock).Step() })
	Equal(t, "its lifetime", instance.lifetime.Err(), context.Canceled)
}

func TestAnnouncedIdleTimeout(t *testing.T) {
	for header, want := range map[string]string{
		"timeout=5":          "4s true",
		"max=100, Timeout=1": "500ms true",
		"timeout=0":          "0s true",
		"timeout=-1":         "0s false",
		"max=100":            "0s false",
	} {
		Equal(t, header, fmt.Sprint(announcedIdleTimeout(header)), want)
	}
}
