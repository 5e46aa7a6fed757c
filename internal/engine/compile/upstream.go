package compile

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/text"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec"
)

// DefaultTimeout is how long an upstream may take to begin its answer.
const DefaultTimeout = 60 * time.Second

// upstream is an x-a127-upstream with what it inherits.
type upstream struct {
	pipeline.Upstream
	entries    []*applyEntry
	invalidURL bool // the error has been reported
}

func (c *compiler) compileRootUpstream() *upstream {
	defaults := &upstream{Upstream: pipeline.Upstream{Timeout: DefaultTimeout}}
	declared := c.spec.Root.Upstream
	if c.config.Upstream != "" {
		if err := defaults.setURL(c.config.Upstream); err != nil {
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

// compileUpstream compiles an x-a127-upstream. One with a URL of its own is another
// back end: the outer one's headers, which may hold its secrets, and its
// policies stay with it. One without refines the outer one.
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
	if outer.URL != nil && u.URL != nil && u.URL.Host != outer.URL.Host {
		u.Headers = nil
		u.entries = nil
		warnOfUninheritedPolicies(o, declared, outer)
	}
	u.readTimeout(o)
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

func (u *upstream) readURL(o *options) {
	if !o.Has("url") {
		return
	}
	address, ok := o.scalar("url")
	err := u.setURL(address)
	if ok && err != nil {
		o.Errorf("url", "%v", err)
	}
}

func (u *upstream) readTimeout(o *options) {
	u.Timeout = o.Duration("timeout", u.Timeout)
	if u.Timeout < time.Millisecond {
		o.Errorf("timeout", "timeout is below a millisecond; write a time such as 30s")
	}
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

// setURL leaves the upstream with no URL if address is invalid.
func (u *upstream) setURL(address string) error {
	parsed, err := parseUpstreamURL(address)
	u.URL = parsed
	u.invalidURL = err != nil
	if err != nil {
		return err
	}
	u.Name = parsed.Host
	u.Prefix = strings.TrimRight(parsed.EscapedPath(), "/")
	return nil
}

func parseUpstreamURL(address string) (*url.URL, error) {
	if strings.Contains(address, "@") {
		return nil, errors.New("the upstream URL holds credentials; send them with x-a127-upstream's headers")
	}
	parsed, err := url.Parse(strings.TrimSpace(address))
	if err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || parsed.Hostname() == "" {
		return nil, fmt.Errorf("the upstream %q is not an http or https URL; write one such as http://127.0.0.1:8080", address)
	}
	if parsed.RawQuery != "" || parsed.Fragment != "" {
		return nil, errors.New("the upstream URL has a query or a fragment; give only the scheme, the host and a path")
	}
	if port := parsed.Port(); port != "" {
		if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
			return nil, fmt.Errorf("the upstream's port %s is out of range; use one from 1 to 65535", port)
		}
	}
	return parsed, nil
}
