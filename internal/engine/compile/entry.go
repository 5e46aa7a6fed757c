package compile

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/services"
)

// phase is where in a request's way a policy runs.
type phase uint8

const (
	beforeAuth phase = iota
	inbound
	outbound
)

// applied is one apply entry, compiled. All the operations below its level share it.
type applied struct {
	step    *pipeline.Step
	pos     problem.Pos
	key     string // equal for entries with the same key option
	enabled bool
	phase   phase
	depth   int  // of its level: 0 is the root
	guard   bool // it authenticates

	anonymous bool // its key has been reported as unset on some operation
}

// common is the options of every policy, which an apply entry inherits from
// its service.
type common struct {
	enabled, continueOnError, dryRun, beforeAuth, headers, atTarget bool

	displayName string
	status      int
	exempt      *pipeline.Exempt
	key, weight *pipeline.Value
}

func defaults(provider services.Provider) common {
	c := common{enabled: true, headers: true}
	if provider.KeyVariable != "" {
		c.key = &pipeline.Value{Variable: provider.KeyVariable, Name: provider.KeyVariable, Role: pipeline.Key, FoldPath: provider.KeyVariable == "request.path"}
	}
	return c
}

func (o *options) readCommon(c common, provider services.Provider) common {
	c.enabled = o.Bool("enabled", c.enabled)
	c.continueOnError = o.Bool("continueOnError", c.continueOnError)
	c.dryRun = o.Bool("dryRun", c.dryRun)
	c.beforeAuth = o.Bool("beforeAuth", c.beforeAuth)
	c.headers = o.Bool("rateLimitHeaders", c.headers)
	c.displayName = o.String("displayName", c.displayName)
	c.status = int(o.Int("status", int64(c.status), 200, 599))
	o.Has("async") // Apigee has deprecated it, and it changes nothing
	if o.Choice("pipe", "request", "request", "response") == "response" {
		o.Warnf("pipe", "pipe: response is read as request, since a policy protects nothing once the target has answered; write request")
	}
	if endPoint := o.Choice("endPoint", "", "proxy", "target"); endPoint != "" {
		c.atTarget = endPoint == "target"
	}
	if e, ok := o.entry("exempt"); ok {
		c.exempt = o.readExempt(e)
	}
	if o.exact = provider.Answers; provider.Keyed {
		c.key = cmp.Or(o.readKey(), c.key)
	}
	if provider.Weighted {
		c.weight = cmp.Or(o.readWeight(), c.weight)
	}
	if c.beforeAuth && provider.Answers {
		o.Errorf("beforeAuth", "beforeAuth would let %s answer clients that were never authenticated; remove it", provider.Name)
	}
	if provider.Authenticates && (!c.enabled || c.dryRun || c.continueOnError) {
		o.Warnf("enabled", "with enabled: false, dryRun or continueOnError, %s lets in requests without valid credentials; remove the option to enforce it", o.owner)
	}
	return c
}

// readKey also reads identifierRef, which is openapi2apigee's key: {ref: …}.
func (o *options) readKey() *pipeline.Value {
	key := o.value("key", pipeline.Key)
	if variable := o.String("identifierRef", ""); variable != "" {
		if key != nil {
			o.Errorf("identifierRef", "both key and identifierRef are given, and they say the same thing; keep one")
		}
		key = o.variable(variable, o.pos("identifierRef"), pipeline.Key)
	}
	return key
}

func (o *options) readWeight() *pipeline.Value {
	weight := o.value("weight", pipeline.Plain)
	if weight != nil {
		if _, ok := pipeline.ParseWeight(weight.Default); !ok {
			o.Errorf("weight", "InvalidMessageWeight: Invalid message weight value %s; write a whole number from 1", weight.Default)
		}
	}
	return weight
}

func (o *options) readExempt(e tree.Entry) *pipeline.Exempt {
	inner := o.nested(e)
	exempt := &pipeline.Exempt{Value: inner.value("value", pipeline.Hidden), Texts: map[string]bool{}}
	for _, item := range inner.Strings("in") {
		address, bits, hasBits := strings.Cut(item, "/")
		if network, err := ParseNetwork(item); err == nil {
			exempt.Networks = append(exempt.Networks, network)
		} else if _, err := netip.ParseAddr(address); err == nil && hasBits {
			inner.Errorf("in", "%s is not a network, since /%s does not fit the address; write one such as 10.0.0.0/8", item, bits)
		} else if exempt.Value != nil && exempt.Value.Variable == "client.ip" {
			inner.Errorf("in", "%s is not an address or a network, so no client.ip matches it; write one such as 10.0.0.0/8", item)
		}
		exempt.Texts[item] = true
	}
	if inner.finish(nil); exempt.Value == nil || !inner.Has("in") {
		o.problems.Errorf(e.Pos, "exempt needs a value and a list; write exempt: {value: {ref: client.ip}, in: [10.0.0.0/8]}")
		return nil
	}
	if text, literal := exempt.Value.Literal(); literal {
		inner.Errorf("value", "the value of exempt is the fixed text %q, so it exempts all requests or none; write {ref: %s}", text, text)
	}
	return exempt
}

// ParseNetwork reads a CIDR, or an address as the network of that one address.
func ParseNetwork(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Unmap().Prefix(address.Unmap().BitLen())
	}
	network, err := netip.ParsePrefix(text)
	return network.Masked(), err
}

// level compiles a level's apply entries, once.
func (c *compiler) level(level *spec.Level, site string, depth int) []*applied {
	entries, done := c.levels[level]
	if !done {
		entries = c.entries(level.Apply, site, depth)
		c.levels[level] = entries
	}
	return entries
}

func (c *compiler) entries(list []spec.Apply, site string, depth int) []*applied {
	var entries []*applied
	for _, entry := range list {
		if s := c.use(entry.Service, entry.Pos); s != nil {
			entries = append(entries, c.entry(s, entry, site, services.Credential{}, &c.Problems))
			entries[len(entries)-1].depth = depth
		}
	}
	return entries
}

func (c *compiler) entry(s *Service, entry spec.Apply, site string, credential services.Credential, problems *problem.List) *applied {
	o := c.newOptions(entry.Options, "an apply entry of "+s.Name, problems)
	settings := o.readCommon(s.common, s.Provider)
	step := &pipeline.Step{
		Name: s.Name, Alias: s.alias, DisplayName: settings.displayName, Key: settings.key, FixedWeight: 1, Exempt: settings.exempt,
		ContinueOnError: settings.continueOnError, Status: settings.status, Answers: s.Provider.Answers,
	}
	if settings.headers && !settings.dryRun {
		step.RateLimitName = pipeline.RateLimitName(s.Name)
	}
	if c.config.Meter != nil {
		step.Meter = c.config.Meter(s.Name)
	}
	a := &applied{step: step, pos: entry.Pos, enabled: settings.enabled, phase: inbound, guard: s.Provider.Authenticates}
	use := services.Use{Credential: credential, Weight: 1}
	a.key, use.Key = describeKey(settings.key)
	use.Site = site + " " + a.key
	if weight := settings.weight; weight != nil {
		if text, literal := weight.Literal(); literal {
			step.FixedWeight, _ = pipeline.ParseWeight(text)
			use.Weight = step.FixedWeight
		} else {
			step.Weight, use.Weight = weight, 0
		}
	}
	switch {
	case settings.beforeAuth:
		a.phase = beforeAuth
		if readsIdentity(settings.key) {
			o.Warnf("beforeAuth", "the key %s is not set before authentication, so all requests share one bucket; key by client.ip or remove beforeAuth", settings.key)
		}
	case settings.atTarget:
		a.phase = outbound
	}
	step.Policy = s.Instance.Policy(o, use)
	if settings.dryRun {
		step.SetDryRun(c.Plan)
	}
	o.finish(s.options)
	return a
}

// describeKey returns a key option's identity, and the words for it.
func describeKey(key *pipeline.Value) (identity, words string) {
	if key == nil {
		return "", ""
	}
	text, literal := key.Literal()
	switch {
	case !literal:
		return key.String() + " " + text, "per " + key.String()
	case text == "" || text == services.DefaultKey:
		return "", ""
	}
	return key.String(), "in the bucket " + strconv.Quote(text)
}
