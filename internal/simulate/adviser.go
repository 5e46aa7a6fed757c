package simulate

import (
	"errors"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/services/spikearrest"
)

// Adviser finds the tightest settings for a spec's spike arrests. It runs the
// pipeline once with all of them in a dry run, records a trace of what reaches
// each, and then tries settings on the traces with the real limiter.
type Adviser struct {
	*Simulator
	declared    map[string]*spec.Service // by name
	traces      map[string]*trace        // by the spike arrest's name
	newTrace    func() (*trace, error)
	requests    int64 // those that matched an operation
	useDefault  bool  // the spec applies no spike arrest, so one is put at its root
	newPolicies bool  // the user does not have the spike arrests yet, so a suggestion also applies them
}

const defaultServiceName = "spikearrest"

// NewAdviser loads the spec. Offer it the requests, and then call Suggest.
func NewAdviser(path string, config compile.Config) (*Adviser, error) {
	return newAdviser(path, config, newTrace)
}

func newAdviser(path string, config compile.Config, newTrace func() (*trace, error)) (*Adviser, error) {
	a := &Adviser{declared: map[string]*spec.Service{}, traces: map[string]*trace{}, newTrace: newTrace}
	config.Edit = a.editSpec
	if err := a.load(path, config); err != nil {
		return nil, err
	}
	if len(a.traces) == 0 {
		a.Finish()
		a.useDefault = true
		a.newPolicies = true
		if err := a.load(path, config); err != nil {
			return nil, err
		}
	}
	a.Finished = a.record
	return a, nil
}

func (a *Adviser) editSpec(s *spec.Spec) {
	if a.useDefault {
		addDefaultSpikeArrest(s)
	}
	for _, service := range s.Services {
		a.declared[service.Name] = service
	}
}

func addDefaultSpikeArrest(s *spec.Spec) {
	provider := &tree.Node{Kind: tree.String, Text: spikearrest.MemoryProvider().Name}
	s.Services = slices.DeleteFunc(s.Services, func(service *spec.Service) bool {
		return service.Name == defaultServiceName
	})
	s.Services = append(s.Services, &spec.Service{
		Name:     defaultServiceName,
		Provider: tree.Entry{Value: provider},
		Options:  &tree.Node{Kind: tree.Map},
	})
	s.Root.Apply = append(s.Root.Apply, spec.Apply{
		Service: defaultServiceName,
		Options: &tree.Node{Kind: tree.Map},
	})
}

// load loads the spec, puts every spike arrest in a dry run, and starts its trace.
// After an error nothing is left open.
func (a *Adviser) load(path string, config compile.Config) error {
	sim, err := New(path, config)
	if err != nil {
		return err
	}
	a.Simulator = sim
	for _, op := range a.Plan.Operations {
		for _, step := range op.Steps {
			if !a.isSpikeArrest(step) {
				continue
			}
			step.SetDryRun(a.Plan)
			if err := a.startTrace(step.Name); err != nil {
				a.Finish()
				a.Close()
				return err
			}
		}
	}
	return nil
}

func (a *Adviser) isSpikeArrest(step *pipeline.Step) bool {
	if isCheck(step) {
		return false
	}
	provider := a.declared[step.Name].Provider.Value.Str()
	return strings.HasPrefix(strings.ToLower(provider), "volos-spikearrest-")
}

func (a *Adviser) startTrace(policy string) error {
	if a.traces[policy] != nil {
		return nil
	}
	t, err := a.newTrace()
	if err != nil {
		return err
	}
	a.traces[policy] = t
	return nil
}

func (a *Adviser) record(_ *Request, x *pipeline.Exchange) {
	if x.Operation != nil {
		a.requests++
	}
	for i := range x.Results {
		result := &x.Results[i]
		if t := a.traces[result.Step.Name]; t != nil && result.Key != "" {
			t.add(result)
		}
	}
}

// Suggest returns, for each spike arrest, the tightest smoothing and the
// tightest window that refuse at most its even part of the share.
func (a *Adviser) Suggest(share float64) ([]Suggestion, error) {
	const roundingError = 1e-9
	a.Finish()
	policies := a.reachedPolicies()
	totalBudget := int64(share*float64(a.requests) + roundingError)

	var suggestions []Suggestion
	var err error
	for _, policy := range policies {
		budget := totalBudget / int64(len(policies))
		suggestions = append(suggestions, a.suggestFor(policy, budget)...)
		err = errors.Join(err, a.traces[policy].err)
	}
	return suggestions, err
}

// reachedPolicies returns the names of the spike arrests that some request reached.
func (a *Adviser) reachedPolicies() []string {
	var names []string
	for _, service := range a.Services {
		if t := a.traces[service.Name]; t != nil && t.count > 0 {
			names = append(names, service.Name)
		}
	}
	return names
}

func (a *Adviser) suggestFor(policy string, budget int64) []Suggestion {
	t := a.traces[policy]
	configs := []spikearrest.Config{tightestSmoothing(t, budget), tightestWindow(t, budget)}
	var suggestions []Suggestion
	for _, config := range configs {
		if config.Rate.Allow == 0 {
			continue
		}
		suggestion := Suggestion{
			Policy:  policy,
			Rate:    config.Rate.String(),
			Burst:   config.Burst,
			Sliding: config.SlidingWindow,
			Refused: t.countRefusals(config, budget),
		}
		suggestion.YAML = a.formatYAML(suggestion)
		suggestions = append(suggestions, suggestion)
	}
	return suggestions
}

// Close removes the scratch files.
func (a *Adviser) Close() {
	for _, t := range a.traces {
		t.close()
	}
}
