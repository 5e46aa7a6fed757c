package compile

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// Summary is what one operation enforces, for people and for `check --json`.
type Summary struct {
	Method   string   `json:"method"`
	Path     string   `json:"path"`
	Subpaths bool     `json:"subpaths,omitempty"`
	Policies []string `json:"policies"` // the services, in the order they run
	Enforces []Line   `json:"enforces"`
	Target   string   `json:"target"`
}

// Line is one step in plain words.
type Line struct {
	Name string `json:"name"`
	Text string `json:"text"`
}

// Summarise describes every operation of a plan.
func Summarise(plan *pipeline.Plan) []Summary {
	summaries := make([]Summary, 0, len(plan.Operations))
	for _, op := range plan.Operations {
		s := Summary{Method: op.Method, Path: op.Template.String(), Subpaths: op.Subpaths, Policies: []string{}, Enforces: []Line{}}
		switch {
		case op.Controller != "":
			s.Target = "controller " + op.Controller
		case op.Upstream != nil:
			s.Target = op.Upstream.URL.String()
		}
		for _, step := range op.Steps {
			if step.Policy != nil && !step.InvalidatesOnly {
				s.Policies = append(s.Policies, step.Name)
			}
			for _, guard := range slices.Concat(step.AnyOf...) {
				if guard.Policy != nil && !slices.Contains(s.Policies, guard.Name) {
					s.Policies = append(s.Policies, guard.Name)
				}
			}
			s.Enforces = append(s.Enforces, Line{step.Name, Describe(step)})
		}
		summaries = append(summaries, s)
	}
	return summaries
}

// Describe says in plain words what a step enforces.
func Describe(step *pipeline.Step) string {
	if step.AnyOf != nil {
		return describeSecurity(step.AnyOf)
	}
	if step.Policy == nil {
		return step.About
	}
	if step.InvalidatesOnly {
		return "drops what is stored for the same key"
	}
	text := step.Policy.Describe()
	if step.Weight != nil {
		text += "; weighted by " + step.Weight.String()
	}
	if step.Exempt != nil {
		text += "; some are exempt by " + step.Exempt.Value.String()
	}
	if step.DryRun {
		text += "; a dry run, so nothing is refused or delayed"
	} else if step.ContinueOnError {
		text += "; a refused request goes on"
	}
	if step.DisplayName != "" && step.DisplayName != step.Name {
		text += " (" + step.DisplayName + ")"
	}
	return text
}

func describeSecurity(anyOf [][]*pipeline.Step) string {
	alternatives := make([]string, len(anyOf))
	for i, all := range anyOf {
		parts := make([]string, len(all))
		for j, guard := range all {
			if parts[j] = "a credential for " + guard.Name + ", which the upstream checks"; guard.Policy != nil {
				parts[j] = Describe(guard) + " (" + guard.Name + ")"
			}
		}
		if alternatives[i] = strings.Join(parts, " and "); len(all) == 0 {
			alternatives[i] = "nothing that is checked here"
		}
	}
	return strings.Join(alternatives, ", or ")
}
