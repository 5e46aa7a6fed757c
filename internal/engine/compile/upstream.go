package compile

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/text"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec"
)

const (
	defaultTimeout     = 60 * time.Second
	defaultIdleTimeout = 30 * time.Second
	largestMaxInFlight = 10_000_000
)

// upstream is an x-a127-upstream with what it inherits.
type upstream struct {
	pipeline.Upstream
	entries    []*applyEntry
	invalidURL bool // the error has been reported
}

func (c *compiler) compileRootUpstream() *upstream {
	defaults := &upstream{Upstream: pipeline.Upstream{Timeout: defaultTimeout, IdleTimeout: defaultIdleTimeout}}
	declared := c.spec.Root.Upstream
	if c.config.Upstream != "" {
		if err := defaults.addInstances(c.config.Upstream); err != nil {
			c.Problems.Errorf(c.firstLine(), "--upstream: %v", err)
		}
		declared = withoutURL(declared) // the flag replaces the URL, and nothing else
	}
	return c.compileUpstream(declared, defaults, rootScope)
}

func withoutURL(declared *spec.Upstream) *spec.Upstream {
	if declared == nil {
		return nil
	}
	rest := tree.NewMap(declared.Pos)
	for _, e := range declared.Options.Entries {
		if !strings.EqualFold(e.Key, "url") {
			rest.Set(e)
		}
	}
	return &spec.Upstream{Pos: declared.Pos, Options: rest, Apply: declared.Apply}
}

// compileUpstream compiles an x-a127-upstream. One with a host of its own is another
// back end: the outer one's headers, which may hold its secrets, its policies and
// its health path stay with it. Any other refines the outer one.
func (c *compiler) compileUpstream(declared *spec.Upstream, outer *upstream, at scope) *upstream {
	if declared == nil {
		return outer
	}
	if compiled := c.upstreams[declared]; compiled != nil {
		return compiled
	}
	u := new(*outer)
	c.upstreams[declared] = u

	o := c.newOptions(declared.Options, "x-a127-upstream", &c.Problems)
	u.readURL(o)
	if u.isAnotherBackEnd(outer) {
		u.HealthPath = ""
		u.Headers = nil
		u.entries = nil
		warnOfUninheritedPolicies(o, declared, outer)
	}
	u.readTimeouts(o)
	u.readHealthPath(o)
	u.MaxInFlight = o.Int("maxInFlight", u.MaxInFlight, 1, largestMaxInFlight)
	u.StripBasePath = o.Bool("stripBasePath", u.StripBasePath)
	u.readCAFile(o)
	u.Headers = overrideHeaders(u.Headers, o.headers(true))
	o.accept("apply") // package spec has read it
	o.reportUnknown(nil)

	own := c.compileUpstreamEntries(declared, at)
	u.entries = slices.Concat(own, u.entries)
	return u
}

func warnOfUninheritedPolicies(o *options, declared *spec.Upstream, outer *upstream) {
	for _, entry := range outer.entries {
		repeated := slices.ContainsFunc(declared.Apply, func(a spec.Apply) bool { return a.Service == entry.step.Name })
		if !repeated {
			o.Warnf("url", "this is another back end, so %s on %s does not count what goes to it; add it under apply here if it should",
				entry.step.Name, entry.pos.From(declared.Pos))
		}
	}
}

func (c *compiler) compileUpstreamEntries(declared *spec.Upstream, at scope) []*applyEntry {
	at.name = "upstream of " + at.name
	entries := c.compileEntries(declared.Apply, at)
	for _, entry := range entries {
		if entry.phase == beforeAuth {
			c.Problems.Errorf(entry.pos,
				"%s is marked beforeAuth, but an upstream's policies run last; move it to x-a127-apply", entry.step.Name)
		}
		entry.phase = beforeUpstream
	}
	return entries
}

func (u *upstream) readTimeouts(o *options) {
	u.Timeout = readTimeout(o, "timeout", u.Timeout)
	u.IdleTimeout = readTimeout(o, "idleTimeout", u.IdleTimeout)
}

func readTimeout(o *options, name string, inherited time.Duration) time.Duration {
	timeout := o.Duration(name, inherited)
	if timeout < time.Millisecond {
		o.Errorf(name, "%s is below a millisecond; write a time such as 30s", name)
		return inherited
	}
	return timeout
}

// readHealthPath takes an empty path too, which switches an inherited one off.
func (u *upstream) readHealthPath(o *options) {
	path, ok := o.scalar("healthPath")
	if !ok {
		return
	}
	_, err := url.ParseRequestURI(path)
	if path != "" && (err != nil || !strings.HasPrefix(path, "/") || strings.ContainsAny(path, " #")) {
		o.Errorf("healthPath", "healthPath is %q; write a path that starts with a slash, such as /healthz", path)
		return
	}
	u.HealthPath = path
}

func (u *upstream) readCAFile(o *options) {
	path := o.Path("caFile")
	if path == "" {
		return
	}
	pool, pem, err := text.ReadAuthorities(path)
	if err != nil {
		o.Errorf("caFile", "%v", err)
	}
	u.CAs = pool
	u.CAText = string(pem)
}
