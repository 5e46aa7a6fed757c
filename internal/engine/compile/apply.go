package compile

import (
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
	afterAuth
	beforeUpstream
)

// scope is a level of the spec: the root, a path or an operation.
type scope struct {
	name  string // for messages, and part of services.Use.Site
	depth int    // an entry overrides those at a lesser depth
}

var rootScope = scope{name: "root", depth: 0}

func pathScope(path *spec.Path) scope {
	return scope{name: path.Template.String(), depth: 1}
}

func operationScope(path *spec.Path, op *spec.Operation) scope {
	return scope{name: op.Method + " " + path.Template.String(), depth: 2}
}

// applyEntry is one entry of an x-a127-apply, compiled. All the operations below
// its level share it.
type applyEntry struct {
	step          *pipeline.Step
	pos           problem.Pos
	keyID         string // equal for entries with the same key option
	enabled       bool
	phase         phase
	depth         int // of its scope
	authenticates bool

	isLimit bool

	warnedOfUnsetKey bool
	warnedOfCache    bool
}

// compileLevel compiles a level's apply entries, once.
func (c *compiler) compileLevel(level *spec.Level, at scope) []*applyEntry {
	entries, compiled := c.levels[level]
	if !compiled {
		entries = c.compileEntries(level.Apply, at)
		c.levels[level] = entries
	}
	return entries
}

func (c *compiler) compileEntries(list []spec.Apply, at scope) []*applyEntry {
	var entries []*applyEntry
	for _, declared := range list {
		s := c.useService(declared.Service, declared.Pos)
		if s == nil {
			continue
		}
		entry := c.compileEntry(s, declared, at.name, services.Credential{}, &c.Problems)
		entry.depth = at.depth
		entries = append(entries, entry)
	}
	return entries
}

// bareApply applies a service with no options but its own.
func bareApply(s *Service, pos problem.Pos) spec.Apply {
	return spec.Apply{Service: s.Name, Pos: pos, Options: tree.NewMap(pos)}
}

func (c *compiler) compileEntry(s *Service, apply spec.Apply, site string, credential services.Credential, into *problem.List) *applyEntry {
	o := c.newOptions(apply.Options, "an apply entry of "+s.Name, into)
	var use services.Use
	o.service = s
	o.reread = func(trial *options) {
		trial.readCommon(s.common, s.Provider)
		if c.isBuiltIn(s.Provider) {
			s.Provider.Open(s.options.throwaway()).Policy(trial, use)
		}
	}
	common := o.readCommon(s.common, s.Provider)
	if common.beforeAuth && readsIdentity(common.key) {
		o.Warnf("beforeAuth",
			"the key %s is not set before authentication, so all requests share one bucket; key by client.ip or remove beforeAuth", common.key)
	}
	step := c.newPolicyStep(s, common)
	step.Settings = describeSettings(apply.Options) + strings.Join(credential.Scopes, " ")
	keyID, keyDescription := describeKey(common.key)
	use = services.Use{Site: site + " " + keyID, Key: keyDescription, Credential: credential}
	if step.Weight == nil {
		use.Weight = step.FixedWeight
	}
	step.Policy = s.Instance.Policy(o, use)
	if common.dryRun {
		step.SetDryRun(c.Plan)
	}
	o.reportUnknown(s.optionNames)
	return &applyEntry{
		step:          step,
		pos:           apply.Pos,
		keyID:         keyID,
		enabled:       common.enabled,
		phase:         common.phase(),
		authenticates: s.Provider.Authenticates,
		isLimit:       s.Provider.Keyed && !s.Provider.Answers && !s.Provider.Authenticates,
	}
}

// newPolicyStep returns a step that lacks only its Policy.
func (c *compiler) newPolicyStep(s *Service, common commonOptions) *pipeline.Step {
	step := &pipeline.Step{
		Name:             s.Name,
		Alias:            s.alias,
		DisplayName:      common.displayName,
		Key:              common.key,
		FixedWeight:      1,
		Exempt:           common.exempt,
		ContinueOnError:  common.continueOnError,
		Status:           common.status,
		Answers:          s.Provider.Answers,
		Authenticates:    s.Provider.Authenticates,
		ClientChoosesKey: clientChooses(common.key),
	}
	if common.rateLimitHeaders && !common.dryRun {
		step.RateLimitName = pipeline.RateLimitName(s.Name)
	}
	if c.config.Meter != nil {
		step.Meter = c.config.Meter(s.Name)
	}
	if common.weight != nil {
		if text, literal := common.weight.Literal(); literal {
			step.FixedWeight, _ = pipeline.ParseWeight(text) // readWeight has reported a bad one
		} else {
			step.Weight = common.weight
		}
	}
	return step
}

// describeKey returns a key option's identity, and the words for it.
func describeKey(key *pipeline.Value) (id, description string) {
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
