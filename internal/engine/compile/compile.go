// Package compile turns a spec into a plan: for each operation, a flat list of
// steps and a target. It connects to nothing.
package compile

import (
	"cmp"
	"log/slog"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/pipeline/validate"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/internal/spec/route"
	"github.com/sluice-gateway/sluice/services"
)

// The defaults of Config.
const (
	DefaultMaxBody    = 1 << 20
	DefaultMaxWaiting = 20_000
)

// Config is all that a gateway is told besides its spec.
type Config struct {
	Helpers     []*helpers.Registry
	Controllers map[string]http.Handler // by "controller.operationId"
	Providers   []services.Provider     // the user's own
	Upstream    string
	FaultStyle  string
	Trusted     []netip.Prefix
	Bindings    map[string]string // from "helper.function" to a variable
	Skip        []string
	MaxBody     int64
	MaxWaiting  int64
	Logger      *slog.Logger
	Clock       services.Clock

	// Middleware makes the wrapped handler the target of last resort.
	Middleware bool
	// Simulated needs no targets and uses no external store.
	Simulated bool
	// Edit, if set, changes the spec before it is compiled.
	Edit func(*spec.Spec)

	Observers []pipeline.Observer
	Meter     func(service string) pipeline.Meter
	Mask      func(key string) string
}

// Result is a compiled spec, or as much of one as there is.
type Result struct {
	Plan     *pipeline.Plan
	Services []*Service // those to start
	Files    []string   // a change to any of these can change the result
	Problems problem.List
	// Flags are the command-line flags that would get past some of the errors.
	Flags []string
}

type compiler struct {
	*Result
	config      *Config
	path        string
	spec        *spec.Spec
	providers   map[string]services.Provider
	services    map[string]*Service
	levels      map[*spec.Level][]*applied
	upstreams   map[*spec.Upstream]*upstream
	guards      map[string]*pipeline.Step
	credentials []string // from listCredentials
	validator   *validate.Compiler
	variables   []variableUse
}

// Load reads and compiles the spec at path. The Plan is fit to serve only if
// there are no errors.
func Load(path string, config *Config) *Result {
	c := &compiler{
		Result: &Result{Files: []string{path}}, config: config, path: path,
		services: map[string]*Service{}, levels: map[*spec.Level][]*applied{},
		upstreams: map[*spec.Upstream]*upstream{}, guards: map[string]*pipeline.Step{},
	}
	c.Plan = &pipeline.Plan{
		Trusted: config.Trusted, MaxBody: cmp.Or(config.MaxBody, DefaultMaxBody), Clock: config.Clock, Log: config.Logger,
		Observers: config.Observers, Mask: config.Mask, ByName: map[string]*pipeline.Step{},
	}
	if c.spec = spec.Read(path, os.Getenv("A127_ENV"), &c.Problems); c.spec != nil {
		if config.Edit != nil {
			config.Edit(c.spec)
		}
		c.compile()
	}
	c.Problems.Sort()
	return c.Result
}

func (c *compiler) compile() {
	c.Files, c.Plan.Title, c.Plan.Config = c.spec.Files, c.spec.Title, c.spec.Config
	c.validator = validate.NewCompiler(c.spec.SchemaDefs)
	c.declareServices()
	c.credentials = c.listCredentials()
	c.level(c.spec.Root, "root", 0)
	root := c.rootUpstream()
	c.compilePaths(root)
	c.compileFaults()
	c.compileCORS()
	c.checkVariables()
	c.finishServices()
	used := map[string]bool{}
	for _, op := range c.Plan.Operations {
		used[op.Controller] = true
	}
	for _, name := range slices.Sorted(maps.Keys(c.config.Controllers)) {
		if !used[name] {
			c.Problems.Warnf(c.top(), "the controller %s is registered, but no operation has that x-swagger-router-controller and operationId; check the names", name)
		}
	}
}

// top is the place for a problem that has no line of its own.
func (c *compiler) top() problem.Pos { return problem.Pos{File: c.path, Line: 1} }

// resolvePath finds a file that the spec names, and has it watched.
func (c *compiler) resolvePath(name string) string {
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(c.path), filepath.FromSlash(name))
	}
	c.Files = append(c.Files, name)
	return name
}

func (c *compiler) suggestFlag(flag string) {
	if !slices.Contains(c.Flags, flag) {
		c.Flags = append(c.Flags, flag)
	}
}

func (c *compiler) compilePaths(root *upstream) {
	type shape struct {
		route   *route.Route[*pipeline.Resource]
		first   problem.Pos
		methods map[string]problem.Pos
	}
	shapes := map[string]*shape{}
	var routes []*route.Route[*pipeline.Resource]
	for _, path := range c.spec.Paths {
		c.level(path.Level, path.Template.String(), 1)
		if len(path.Operations) == 0 {
			continue
		}
		s := shapes[path.Template.Shape()]
		if s == nil {
			r := &route.Route[*pipeline.Resource]{Template: path.Template, Subpaths: path.Subpaths, Value: &pipeline.Resource{}}
			s = &shape{r, path.Pos, map[string]problem.Pos{}}
			shapes[path.Template.Shape()], routes = s, append(routes, r)
		} else if s.route.Subpaths != path.Subpaths {
			c.Problems.Errorf(path.Pos, "%s matches the same requests as %s on %s, and only one takes subpaths; join them",
				path.Template, s.route.Template, s.first.From(path.Pos))
		}
		for _, op := range path.Operations {
			if first, taken := s.methods[op.Method]; taken {
				c.Problems.Errorf(op.Pos, "%s %s on line %d matches the same requests as %s on %s (letter case, parameter names and a trailing slash do not count); keep one",
					op.Method, path.Template, op.Pos.Line, s.route.Template, first.From(op.Pos))
			}
			s.methods[op.Method] = op.Pos
			compiled := c.operation(path, op, root)
			s.route.Value.Operations = append(s.route.Value.Operations, compiled)
			c.Plan.Operations = append(c.Plan.Operations, compiled)
		}
		methods := slices.Sorted(maps.Keys(s.methods))
		if i := slices.Index(methods, "GET"); i >= 0 && !slices.Contains(methods, "HEAD") {
			methods = slices.Insert(methods, i+1, "HEAD")
		}
		s.route.Value.Allow = strings.Join(methods, ", ")
	}
	for _, r := range routes {
		dropOnWrites(r.Value)
	}
	c.Plan.Router = route.New(routes)
}
