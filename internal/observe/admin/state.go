package admin

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"

	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// What the page fetches. It changes with the page, and is no interface.

type stateView struct {
	Title    string       `json:"title"`
	Ready    bool         `json:"ready"`
	Reloads  int64        `json:"reloads"`
	Problems int          `json:"problems"`
	Policies []policyView `json:"policies"`
}

type policyView struct {
	Name       string       `json:"name"`
	Provider   string       `json:"provider"`
	Limits     []string     `json:"limits"`
	Totals     point        `json:"totals"`
	History    []point      `json:"history"`
	Waiting    int64        `json:"waiting"`
	Keys       int64        `json:"keys"`
	Overflowed int64        `json:"overflowed"`
	Store      string       `json:"store"`
	StoreDown  bool         `json:"storeDown"`
	Clients    []clientView `json:"clients"`
}

func serve[T any](a *Admin, w http.ResponseWriter, view func(*engine.Generation) T) {
	generation := a.Engine.Acquire()
	if generation == nil {
		http.Error(w, "no spec is loaded", http.StatusServiceUnavailable)
		return
	}
	body := view(generation)
	generation.Release()
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // it fails only if the browser has gone
}

func (a *Admin) serveRoutes(w http.ResponseWriter, _ *http.Request) {
	serve(a, w, func(g *engine.Generation) []compile.Summary { return compile.Summarise(g.Plan) })
}

func (a *Admin) serveState(w http.ResponseWriter, _ *http.Request) {
	serve(a, w, func(g *engine.Generation) stateView {
		state, limits := stateView{Title: g.Plan.Title, Ready: a.Ready.Load(), Policies: []policyView{}}, limitsOf(g.Plan)
		for _, s := range g.Services {
			m := a.meter(s.Name)
			view := policyView{
				Name: s.Name, Provider: s.Provider.Name, Limits: limits[s.Name], Totals: m.totals(), Waiting: m.waiting.Load(), Clients: m.refused.top(a.masker),
			}
			if step := g.Plan.ByName[s.Name]; view.Limits == nil {
				view.Limits = []string{cmp.Or(describeForCode(step), "switched off")}
			}
			if reporter, ok := s.Instance.(services.Reporter); ok {
				report := reporter.Report()
				view.Keys, view.Overflowed, view.Store, view.StoreDown = report.Keys, report.Overflowed, report.Store, report.StoreDown
			}
			a.mu.Lock()
			view.History = append([]point{}, m.history...)
			a.mu.Unlock()
			state.Policies = append(state.Policies, view)
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		state.Reloads, state.Problems = a.reloads, a.problems
		return state
	})
}

func describeForCode(step *pipeline.Step) string {
	if step == nil || step.Policy == nil {
		return ""
	}
	return "where Go code applies it: " + compile.Describe(step)
}

// limitsOf returns the first few ways in which each service is applied.
func limitsOf(plan *pipeline.Plan) map[string][]string {
	const most = 4
	limits, seen := map[string][]string{}, map[*pipeline.Step]bool{}
	for _, op := range plan.Operations {
		for _, outer := range op.Steps {
			for _, step := range append(slices.Concat(outer.AnyOf...), outer) {
				if step.Policy == nil || step.InvalidatesOnly || seen[step] || len(limits[step.Name]) == most {
					continue
				}
				seen[step] = true
				if text := compile.Describe(step); !slices.Contains(limits[step.Name], text) {
					limits[step.Name] = append(limits[step.Name], text)
				}
			}
		}
	}
	return limits
}
