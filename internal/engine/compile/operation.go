package compile

import (
	"cmp"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/spec"
)

// operation lays an operation's steps out in the order that they run:
// beforeAuth, security, its own policies, its path's, the root's, validation,
// the upstream's.
func (c *compiler) operation(path *spec.Path, op *spec.Operation, root *upstream) *pipeline.Operation {
	site := op.Method + " " + path.Template.String()
	compiled := &pipeline.Operation{Method: op.Method, Template: path.Template, Subpaths: path.Subpaths, Params: op.Params}
	entries := slices.Concat(c.level(op.Level, site, 2), c.levels[path.Level], c.levels[c.spec.Root])
	target := c.upstream(op.Level.Upstream, c.upstream(path.Level.Upstream, root, path.Template.String(), 1), site, 2)

	controller := cmp.Or(op.Level.Controller, path.Level.Controller, c.spec.Root.Controller)
	name := controller + "." + cmp.Or(op.ID, strings.ToLower(op.Method))
	switch {
	case c.config.Controllers[name] != nil:
		compiled.Controller = name
	case target.URL != nil || c.config.Middleware || c.config.Simulated || target.broken:
		entries = append(entries, target.apply...)
		if target.URL != nil {
			compiled.Upstream = &target.Upstream
		}
	default:
		fix := "pass --upstream URL or add x-a127-upstream"
		if controller != "" {
			fix += ", or register the controller " + name
		}
		c.Problems.Errorf(op.Pos, "%s has no target; %s", site, fix)
		c.suggestFlag("--upstream URL")
	}

	slices.SortStableFunc(entries, func(a, b *applied) int { return b.depth - a.depth })
	entries = c.distinct(entries)
	add := func(at phase) {
		for _, entry := range entries {
			if entry.phase == at {
				compiled.Steps = append(compiled.Steps, c.place(entry, compiled.Steps))
				compiled.Records = compiled.Records || entry.step.Answers
			}
		}
	}
	add(beforeAuth)
	compiled.Steps = append(compiled.Steps, c.security(path, op)...)
	add(inbound)
	if op.Validate {
		if check, err := c.validator.Compile(op, path.Template); err != nil {
			c.Problems.Errorf(op.Pos, "the requests of %s cannot be validated: %v; correct its schemas or set x-a127-validate: false", site, err)
		} else if check != nil {
			compiled.Steps = append(compiled.Steps, &pipeline.Step{Name: pipeline.ValidationStep, Check: check.Check, About: check.String()})
		}
	}
	add(outbound)
	c.checkIdentityKeys(entries, compiled, site)
	if compiled.Records {
		compiled.IdentityVariables = c.private(op, compiled.Upstream)
	}
	return compiled
}

// place returns an entry's step. One that authenticates is security where it
// stands, so nothing before it may depend on that.
func (c *compiler) place(entry *applied, before []*pipeline.Step) *pipeline.Step {
	if !entry.guard {
		return entry.step
	}
	for _, step := range before {
		if step.Answers || readsIdentity(step.Key) {
			c.Problems.Errorf(entry.pos, "%s authenticates only after %s has run, which needs to know the client; require %[1]s under security in place of applying it",
				entry.step.Name, step.Name)
		}
	}
	return &pipeline.Step{Name: pipeline.SecurityStep, AnyOf: [][]*pipeline.Step{{entry.step}}}
}

// private lists what may make the upstream's answer one client's own: the
// spec's credentials, the operation's headers, and what the upstream's are made of.
func (c *compiler) private(op *spec.Operation, upstream *pipeline.Upstream) []string {
	variables := slices.Clone(c.credentials)
	for _, p := range op.Params {
		if p.In == "header" {
			variables = append(variables, "request.header."+p.Name)
		}
	}
	if upstream == nil {
		return variables
	}
	for _, header := range upstream.Headers {
		for _, piece := range header.Value {
			if name := piece.Variable; name != "" && name != "request.id" && name != "auth.id" && !strings.HasPrefix(name, "ratelimit.") {
				variables = append(variables, name)
			}
		}
	}
	return variables
}

// dropOnWrites puts the caches of a path's GET before its other methods too,
// so that a write drops the entry wherever the spec applies the cache.
func dropOnWrites(resource *pipeline.Resource) {
	get := resource.Operation("GET")
	if get == nil {
		return
	}
	for _, cache := range get.Steps {
		for _, op := range resource.Operations {
			has := slices.ContainsFunc(op.Steps, func(s *pipeline.Step) bool { return s.Name == cache.Name && s.Key == cache.Key })
			if cache.Answers && !has && slices.Contains([]string{"POST", "PUT", "PATCH", "DELETE"}, op.Method) {
				op.Steps = append(op.Steps, &pipeline.Step{Name: cache.Name, Policy: cache.Policy, Key: cache.Key, FixedWeight: 1, ContinueOnError: true, InvalidatesOnly: true})
				op.Records = true
			}
		}
	}
}

// distinct keeps, of the entries with one service and one key, the innermost,
// unless that one is switched off.
func (c *compiler) distinct(entries []*applied) []*applied {
	type identity struct{ service, key string }
	seen, off := map[identity]bool{}, map[string]*applied{}
	var kept []*applied
	for _, entry := range entries {
		id := identity{entry.step.Name, entry.key}
		switch {
		case seen[id]:
		case !entry.enabled:
			off[id.service] = entry
		default:
			if inner := off[id.service]; inner != nil {
				c.Problems.Warnf(inner.pos, "enabled: false here does not switch off %s on %s, which has another key; repeat that key here to do so",
					id.service, entry.pos.From(inner.pos))
			}
			kept = append(kept, entry)
		}
		seen[id] = true
	}
	return kept
}
