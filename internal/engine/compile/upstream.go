package compile

import (
	"errors"
	"net/textproto"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/httpheader"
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
	apply  []*applied
	broken bool // its URL has been reported
}

func (c *compiler) rootUpstream() *upstream {
	root := &upstream{Upstream: pipeline.Upstream{Timeout: DefaultTimeout}}
	declared := c.spec.Root.Upstream
	if c.config.Upstream != "" {
		if err := root.setURL(c.config.Upstream); err != nil {
			c.Problems.Errorf(c.top(), "--upstream: %v", err)
		}
		if declared != nil { // the flag replaces the URL, and nothing else
			rest := tree.NewMap(declared.Pos)
			for _, e := range declared.Options.Entries {
				if !strings.EqualFold(e.Key, "url") {
					rest.Set(e)
				}
			}
			declared = &spec.Upstream{Pos: declared.Pos, Options: rest, Apply: declared.Apply}
		}
	}
	return c.upstream(declared, root, "root", 0)
}

// upstream compiles an x-a127-upstream. One with a URL of its own is another
// back end: the outer one's headers, which may hold its secrets, and its
// policies stay with it. One without refines the outer one.
func (c *compiler) upstream(declared *spec.Upstream, outer *upstream, site string, depth int) *upstream {
	if declared == nil {
		return outer
	}
	if done := c.upstreams[declared]; done != nil {
		return done
	}
	u := new(*outer)
	c.upstreams[declared] = u
	o := c.newOptions(declared.Options, "x-a127-upstream", &c.Problems)
	if o.Has("url") {
		address, ok := o.scalar("url")
		if err := u.setURL(address); ok && err != nil {
			o.Errorf("url", "%v", err)
		}
		if outer.URL != nil && u.URL != nil && u.URL.Host != outer.URL.Host {
			u.Headers, u.apply = nil, nil
			for _, entry := range outer.apply {
				if !slices.ContainsFunc(declared.Apply, func(a spec.Apply) bool { return a.Service == entry.step.Name }) {
					o.Warnf("url", "this is another back end, so %s on %s does not count what goes to it; add it under apply here if it should",
						entry.step.Name, entry.pos.From(declared.Pos))
				}
			}
		}
	}
	if u.Timeout = o.Duration("timeout", u.Timeout); u.Timeout < time.Millisecond {
		o.Errorf("timeout", "timeout is below a millisecond; write a time such as 30s")
	}
	if path := o.Path("caFile"); path != "" {
		pool, pem, err := text.ReadAuthorities(path)
		if u.CAs, u.CAText = pool, string(pem); err != nil {
			o.Errorf("caFile", "%v", err)
		}
	}
	own := o.headers(true)
	u.Headers = append(slices.DeleteFunc(slices.Clone(u.Headers), func(h pipeline.HeaderTemplate) bool {
		return slices.ContainsFunc(own, func(o pipeline.HeaderTemplate) bool { return o.Name == h.Name })
	}), own...)
	o.Has("apply") // package spec has read it; this lists it among the options
	o.finish(nil)

	entries := c.entries(declared.Apply, "upstream of "+site, depth)
	for _, entry := range entries {
		if entry.phase == beforeAuth {
			c.Problems.Errorf(entry.pos, "%s is marked beforeAuth, but an upstream's policies run last; move it to x-a127-apply", entry.step.Name)
		}
		entry.phase = outbound
	}
	u.apply = append(entries, u.apply...)
	return u
}

func (u *upstream) setURL(address string) error {
	u.URL, u.broken = nil, true
	parsed, err := url.Parse(strings.TrimSpace(address))
	switch {
	case strings.Contains(address, "@"):
		return errors.New("the upstream URL holds credentials; send them with x-a127-upstream's headers")
	case err != nil, parsed.Scheme != "http" && parsed.Scheme != "https", parsed.Hostname() == "":
		return errors.New("the upstream " + strconv.Quote(address) + " is not an http or https URL; write one such as http://127.0.0.1:8080")
	case parsed.RawQuery != "" || parsed.Fragment != "":
		return errors.New("the upstream URL has a query or a fragment; give only the scheme, the host and a path")
	}
	if port, err := strconv.ParseUint(parsed.Port(), 10, 16); parsed.Port() != "" && (err != nil || port == 0) {
		return errors.New("the upstream's port " + parsed.Port() + " is out of range; use one from 1 to 65535")
	}
	u.URL, u.Prefix, u.broken = parsed, strings.TrimRight(parsed.EscapedPath(), "/"), false
	return nil
}

// headers reads the option "headers": a map from names to templates.
func (o *options) headers(env bool) []pipeline.HeaderTemplate {
	e, ok := o.entry("headers")
	if !ok {
		return nil
	}
	var headers []pipeline.HeaderTemplate
	for _, h := range o.nested(e).node.Entries {
		header := pipeline.HeaderTemplate{Name: textproto.CanonicalMIMEHeaderKey(h.Key), Value: o.template(h.Value.Str(), h.Pos, env)}
		switch {
		case !httpguts.ValidHeaderFieldName(h.Key):
			o.problems.Errorf(h.Pos, "%q is not a header name; use letters, digits and hyphens", h.Key)
		case httpheader.IsFraming(h.Key):
			o.problems.Errorf(h.Pos, "the gateway sets %s itself; remove it", h.Key)
		case h.Value.Is(tree.Map) || h.Value.Is(tree.List):
			o.problems.Errorf(h.Pos, `the header %s is %s; put it in quotes, such as "{client.ip}"`, h.Key, h.Value.Describe())
		case slices.ContainsFunc(header.Value, func(p pipeline.Piece) bool { return !httpguts.ValidHeaderFieldValue(p.Text) }):
			o.problems.Errorf(h.Pos, "the header %s holds a line break or a control character; remove it", h.Key)
		case slices.ContainsFunc(headers, func(other pipeline.HeaderTemplate) bool { return other.Name == header.Name }):
			o.problems.Errorf(h.Pos, "the header %s is given twice; keep one", h.Key)
		default:
			headers = append(headers, header)
		}
	}
	return headers
}
