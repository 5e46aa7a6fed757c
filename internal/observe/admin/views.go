package admin

import (
	"slices"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/observe/mask"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

// The views are the JSON that the page fetches. They change with the page, and are no interface.

const (
	clientsShown = 5
	limitsShown  = 4
)

type stateView struct {
	Title     string                  `json:"title"`
	Ready     bool                    `json:"ready"`
	Reloads   int64                   `json:"reloads"`
	Problems  int                     `json:"problems"`
	Policies  []policyView            `json:"policies"`
	Upstreams []engine.UpstreamReport `json:"upstreams"`
}

type policyView struct {
	Name       string       `json:"name"`
	Provider   string       `json:"provider"`
	Limits     []string     `json:"limits"`
	Totals     sample       `json:"totals"`
	History    []sample     `json:"history"`
	Waiting    int64        `json:"waiting"`
	Keys       int64        `json:"keys"`
	Overflowed int64        `json:"overflowed"`
	Store      string       `json:"store"`
	StoreDown  bool         `json:"storeDown"`
	Clients    []clientView `json:"clients"`
}

type clientView struct {
	Key     string `json:"key"`     // as in the access log
	Network string `json:"network"` // or the whole address
	ID      string `json:"id"`
	Refused int64  `json:"refused"`
}

func routesView(g *engine.Generation) []compile.Summary { return compile.Summarise(g.Plan) }

func (a *Admin) stateView(g *engine.Generation) stateView {
	reloads := a.reloadStats()
	state := stateView{
		Title:     g.Plan.Title,
		Ready:     a.Ready.Load(),
		Reloads:   reloads.successes,
		Problems:  reloads.lastProblems,
		Policies:  []policyView{},
		Upstreams: append([]engine.UpstreamReport{}, a.Engine.UpstreamReports()...), // never null in JSON
	}
	limits := appliedLimits(g.Plan)
	for _, service := range g.Services {
		view := a.policyView(service, g.Plan.LogClients)
		view.Limits = limits[service.Name]
		if view.Limits == nil {
			view.Limits = []string{describeUnapplied(g.Plan.ByName[service.Name])}
		}
		state.Policies = append(state.Policies, view)
	}
	return state
}

func (a *Admin) policyView(service *compile.Service, nameClients bool) policyView {
	m := a.meter(service.Name)
	view := policyView{
		Name:     service.Name,
		Provider: service.Provider.Name,
		Totals:   m.totals(),
		History:  a.copyHistory(m),
		Waiting:  m.waiting.Load(),
		Clients:  a.mostRefusedClients(m, nameClients),
	}
	if reporter, ok := service.Instance.(services.Reporter); ok {
		report := reporter.Report()
		view.Keys = report.Keys
		view.Overflowed = report.Overflowed
		view.Store = report.Store
		view.StoreDown = report.StoreDown
	}
	return view
}

func (a *Admin) copyHistory(m *meter) []sample {
	a.mu.Lock()
	defer a.mu.Unlock()
	return append([]sample{}, m.history...) // never null in JSON
}

func (a *Admin) mostRefusedClients(m *meter, named bool) []clientView {
	views := []clientView{}
	for _, client := range m.refused.top(clientsShown) {
		view := clientView{
			Key:     a.masker.Key(client.key),
			Network: mask.Network(client.address),
			ID:      words.Clip(client.id),
			Refused: client.count,
		}
		if named && client.address.IsValid() {
			view.Network = client.address.String()
		}
		views = append(views, view)
	}
	return views
}

// describeUnapplied describes a service that no operation applies.
func describeUnapplied(step *pipeline.Step) string {
	if step == nil || step.Policy == nil {
		return "switched off"
	}
	return "where Go code applies it: " + compile.Describe(step)
}

// appliedLimits returns the first few ways in which each service is applied.
func appliedLimits(plan *pipeline.Plan) map[string][]string {
	limits := map[string][]string{}
	seen := map[*pipeline.Step]bool{}
	for _, op := range plan.Operations {
		for _, step := range flattenSteps(op) {
			known := limits[step.Name]
			if step.Policy == nil || step.InvalidatesOnly || seen[step] || len(known) == limitsShown {
				continue
			}
			seen[step] = true
			if limit := compile.Describe(step); !slices.Contains(known, limit) {
				limits[step.Name] = append(known, limit)
			}
		}
	}
	return limits
}

// flattenSteps lists an operation's steps, each after those nested in it.
func flattenSteps(op *pipeline.Operation) []*pipeline.Step {
	var steps []*pipeline.Step
	for _, step := range op.Steps {
		for _, alternative := range step.AnyOf {
			steps = append(steps, alternative...)
		}
		steps = append(steps, step)
	}
	return steps
}
