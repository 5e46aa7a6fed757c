package compile

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/services"
)

// commonOptions are the options of every policy, which an apply entry inherits
// from its service.
type commonOptions struct {
	enabled          bool
	continueOnError  bool
	dryRun           bool
	beforeAuth       bool
	rateLimitHeaders bool
	atTarget         bool // endPoint: target
	displayName      string
	status           int
	exempt           *pipeline.Exempt
	key              *pipeline.Value
	weight           *pipeline.Value
}

func defaultCommonOptions(provider services.Provider) commonOptions {
	common := commonOptions{enabled: true, rateLimitHeaders: true}
	if variable := provider.KeyVariable; variable != "" {
		common.key = &pipeline.Value{
			Variable:    variable,
			Name:        variable,
			Role:        pipeline.Key,
			FoldPath:    variable == "request.path",
			FoldNumbers: !provider.Answers,
		}
	}
	return common
}

func (c commonOptions) phase() phase {
	switch {
	case c.beforeAuth:
		return beforeAuth
	case c.atTarget:
		return beforeUpstream
	default:
		return afterAuth
	}
}

// readCommon returns the inherited options, with those that are given here in their place.
func (o *options) readCommon(inherited commonOptions, provider services.Provider) commonOptions {
	c := inherited
	c.enabled = o.Bool("enabled", c.enabled)
	c.continueOnError = o.Bool("continueOnError", c.continueOnError)
	c.dryRun = o.Bool("dryRun", c.dryRun)
	c.beforeAuth = o.Bool("beforeAuth", c.beforeAuth)
	c.rateLimitHeaders = o.Bool("rateLimitHeaders", c.rateLimitHeaders)
	c.displayName = o.String("displayName", c.displayName)
	c.status = int(o.Int("status", int64(c.status), 200, 599))
	o.accept("async") // Apigee has deprecated it, and it changes nothing
	if o.Choice("pipe", "request", "request", "response") == "response" {
		o.Warnf("pipe", "pipe: response is read as request, since a policy protects nothing once the target has answered; write request")
	}
	if endPoint := o.Choice("endPoint", "", "proxy", "target"); endPoint != "" {
		c.atTarget = endPoint == "target"
	}
	if e, ok := o.entry("exempt"); ok {
		c.exempt = o.readExempt(e)
	}
	o.exactKeys = provider.Answers
	if provider.Keyed {
		c.key = cmp.Or(o.readKey(), c.key)
	}
	if provider.Weighted {
		c.weight = cmp.Or(o.readWeight(), c.weight)
	}
	o.checkAuthBypass(c, provider)
	return c
}

// checkAuthBypass reports the options that let a request past authentication.
func (o *options) checkAuthBypass(c commonOptions, provider services.Provider) {
	if c.beforeAuth && provider.Answers {
		o.Errorf("beforeAuth", "beforeAuth would let %s answer clients that were never authenticated; remove it", provider.Name)
	}
	if provider.Authenticates && (!c.enabled || c.dryRun || c.continueOnError) {
		o.Warnf("enabled", "with enabled: false, dryRun or continueOnError, %s lets in requests without valid credentials; "+
			"remove the option to enforce it", o.owner)
	}
}

// readKey also reads identifierRef, which is openapi2apigee's key: {ref: …}.
func (o *options) readKey() *pipeline.Value {
	key := o.value("key", pipeline.Key)
	if variable := o.String("identifierRef", ""); variable != "" {
		if key != nil {
			o.Errorf("identifierRef", "both key and identifierRef are given, and they say the same thing; keep one")
		}
		key = o.variableValue(variable, o.pos("identifierRef"), pipeline.Key)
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
	byAddress := exempt.Value != nil && exempt.Value.Variable == "client.ip"
	for _, item := range inner.Strings("in") {
		exempt.Texts[item] = true
		if network, err := ParseNetwork(item); err == nil {
			exempt.Networks = append(exempt.Networks, network)
			continue
		}
		address, bits, hasBits := strings.Cut(item, "/")
		if _, err := netip.ParseAddr(address); err == nil && hasBits {
			inner.Errorf("in", "%s is not a network, since /%s does not fit the address; write one such as 10.0.0.0/8", item, bits)
		} else if byAddress {
			inner.Errorf("in", "%s is not an address or a network, so no client.ip matches it; write one such as 10.0.0.0/8", item)
		}
	}
	inner.reportUnknown(nil)
	if exempt.Value == nil || !inner.Has("in") {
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
