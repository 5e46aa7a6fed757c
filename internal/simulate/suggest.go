package simulate

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services/spikearrest"
)

// Suggestion is the tightest setting of one kind for one spike arrest.
type Suggestion struct {
	Policy  string `json:"policy"`
	Rate    string `json:"rate"`
	Burst   int64  `json:"burst,omitempty"`
	Sliding bool   `json:"useEffectiveCount"`
	Refused int64  `json:"refused"` // with no buffer
	YAML    string `json:"yaml"`
}

// Adviser finds the tightest settings for a spec's spike arrests. It runs the
// pipeline once with all of them in a dry run, notes what each is offered, and
// then tries settings on that with the real limiter.
type Adviser struct {
	*Simulator
	declared map[string]*spec.Service
	tapes    map[string]*tape
	requests int64
	added    bool // the spec applies none, so one was put at its root
}

const addedName = "spikearrest"

func isSpikeArrest(provider string) bool {
	return strings.HasPrefix(strings.ToLower(provider), "volos-spikearrest-")
}

// NewAdviser loads the spec. Offer it the requests, and then call Suggest.
func NewAdviser(path string, config compile.Config) (*Adviser, error) {
	a := &Adviser{declared: map[string]*spec.Service{}, tapes: map[string]*tape{}}
	config.Edit = a.edit
	if err := a.load(path, config); err != nil {
		return nil, err
	}
	if len(a.tapes) == 0 {
		a.Finish()
		a.added = true
		if err := a.load(path, config); err != nil {
			return nil, err
		}
	}
	a.Finished = func(_ *Request, x *pipeline.Exchange) {
		if x.Operation != nil {
			a.requests++
		}
		for i := range x.Results {
			if r := &x.Results[i]; a.tapes[r.Step.Name] != nil && r.Key != "" {
				a.tapes[r.Step.Name].record(r)
			}
		}
	}
	return a, nil
}

func (a *Adviser) edit(s *spec.Spec) {
	if a.added {
		s.Services = append(slices.DeleteFunc(s.Services, func(s *spec.Service) bool { return s.Name == addedName }), &spec.Service{
			Name: addedName, Options: &tree.Node{Kind: tree.Map},
			Provider: tree.Entry{Value: &tree.Node{Kind: tree.String, Text: spikearrest.MemoryProvider().Name}},
		})
		s.Root.Apply = append(s.Root.Apply, spec.Apply{Service: addedName, Options: &tree.Node{Kind: tree.Map}})
	}
	for _, service := range s.Services {
		a.declared[service.Name] = service
	}
}

func (a *Adviser) load(path string, config compile.Config) (err error) {
	if a.Simulator, err = New(path, config); err != nil {
		return err
	}
	for _, op := range a.Plan.Operations {
		for _, step := range op.Steps {
			if step.Policy == nil || !isSpikeArrest(a.declared[step.Name].Provider.Value.Str()) {
				continue
			}
			if step.DryRun = true; a.tapes[step.Name] == nil {
				if a.tapes[step.Name], err = newTape(); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Close removes the scratch files.
func (a *Adviser) Close() {
	for _, t := range a.tapes {
		t.close()
	}
}

// Suggest returns, for each spike arrest, the tightest smoothing and the
// tightest window that refuse at most its even part of the share.
func (a *Adviser) Suggest(share float64) (all []Suggestion, err error) {
	a.Finish()
	services := slices.DeleteFunc(slices.Clone(a.Services), func(s *compile.Service) bool { return a.tapes[s.Name] == nil || a.tapes[s.Name].count == 0 })
	for _, s := range services {
		t, budget := a.tapes[s.Name], int64(share*float64(a.requests)+1e-9)/int64(len(services))
		for _, config := range []spikearrest.Config{t.smoothing(budget), t.window(budget)} {
			if config.Rate.Allow > 0 {
				suggestion := Suggestion{Policy: s.Name, Rate: config.Rate.String(), Burst: config.Burst, Sliding: config.SlidingWindow, Refused: t.refusals(config, budget)}
				suggestion.YAML = a.yaml(suggestion)
				all = append(all, suggestion)
			}
		}
		err = errors.Join(err, t.err)
	}
	return all, err
}

// least returns the least n from 1 to most that fits, or 0.
func least(most int64, fits func(n int64) bool) int64 {
	low, high := int64(0), int64(1)
	for ; !fits(high); low, high = high, min(4*high, most) {
		if high == most {
			return 0
		}
	}
	return low + 1 + int64(sort.Search(int(high-low-1), func(i int) bool { return fits(low + 1 + int64(i)) }))
}

// nthRate counts through the rates: by the minute up to 600, and then by the second.
func nthRate(n int64) spikearrest.Rate {
	if n < 600 {
		return spikearrest.PerMinute(n)
	}
	return spikearrest.PerSecond(n - 590)
}

// smoothing finds the lowest rate whose burst is at most a second's worth, and
// then the lowest burst for it. Without such a bound, a large enough burst
// would make any rate do.
func (t *tape) smoothing(budget int64) spikearrest.Config {
	at := func(n int64) spikearrest.Config {
		rate := nthRate(n)
		seconds := int64(rate.Per.Seconds())
		return spikearrest.Config{Rate: rate, Burst: (rate.Allow + seconds - 1) / seconds}
	}
	config := at(least(spikearrest.MaxAllow, func(n int64) bool { return t.refusals(at(n), budget) <= budget }))
	if config.Rate.Allow > 0 {
		config.Burst = least(config.Burst, func(burst int64) bool {
			return t.refusals(spikearrest.Config{Rate: config.Rate, Burst: burst}, budget) <= budget
		})
	}
	return config
}

// window finds the least that a minute's window must allow.
func (t *tape) window(budget int64) spikearrest.Config {
	at := func(n int64) spikearrest.Config {
		return spikearrest.Config{Rate: spikearrest.PerMinute(n), SlidingWindow: true}
	}
	return at(least(spikearrest.MaxAllow, func(n int64) bool { return t.refusals(at(n), budget) <= budget }))
}

func (a *Adviser) yaml(s Suggestion) string {
	var text strings.Builder
	kind, declared := "smoothing", a.declared[s.Policy]
	if s.Sliding {
		kind = "sliding window"
	}
	flow := func(n *tree.Node) []byte {
		data, _ := json.Marshal(n.Value()) // Value gives only what JSON can hold
		return data
	}
	fmt.Fprintf(&text, "# The tightest %s for %s: it would have refused %s of %s (%s).\n",
		kind, printable(s.Policy), words.Number(s.Refused), words.Count(a.requests, "request"), percent(s.Refused, a.requests))
	if a.added {
		fmt.Fprintf(&text, "x-a127-apply:\n  %s: {}\n", addedName)
	} else {
		text.WriteString("# Keep its other options but allow, and take allow and rate out of its apply entries.\n")
	}
	name := s.Policy
	if strings.ContainsFunc(name, func(r rune) bool { return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyz-_", r|0x20) }) {
		name = string(flow(&tree.Node{Kind: tree.String, Text: name}))
	}
	fmt.Fprintf(&text, "x-a127-services:\n  %s:\n    provider: %s\n    options:\n      rate: %s\n", name, declared.Provider.Value.Text, s.Rate)
	if s.Burst > 0 {
		fmt.Fprintf(&text, "      burst: %d\n", s.Burst)
	}
	fmt.Fprintf(&text, "      useEffectiveCount: %v\n", s.Sliding)
	// These shaped the search. The rest, which may hold a password, is not repeated.
	for _, option := range []string{"policy", "key", "identifierRef", "weight", "exempt"} {
		if value := declared.Options.Fold(option); value != nil {
			fmt.Fprintf(&text, "      %s: %s\n", option, flow(value))
		}
	}
	return text.String()
}
