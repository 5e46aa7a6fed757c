package simulate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

// Counts are the fates of some requests.
type Counts struct {
	Requests  int64 `json:"requests"`
	Passed    int64 `json:"passed"` // at once
	Delayed   int64 `json:"delayed"`
	Refused   int64 `json:"refused"`
	Abandoned int64 `json:"abandoned"` // the client hung up while it waited

	// These are of the delayed requests.
	MeanWait    Milliseconds `json:"mean_wait_ms"`
	LongestWait Milliseconds `json:"longest_wait_ms"`
}

// Milliseconds is a duration in JSON.
type Milliseconds float64

func milliseconds(d time.Duration) Milliseconds { return Milliseconds(d.Seconds() * 1000) }

func (m Milliseconds) String() string {
	return words.Duration(time.Duration(m * Milliseconds(time.Millisecond)))
}

func (c *Counts) add(outcome pipeline.Outcome, waited time.Duration) {
	switch c.Requests++; outcome {
	case pipeline.Delayed:
		c.Delayed++
		c.MeanWait += (milliseconds(waited) - c.MeanWait) / Milliseconds(c.Delayed)
		c.LongestWait = max(c.LongestWait, milliseconds(waited))
	case pipeline.Refused, pipeline.Continued:
		c.Refused++
	case pipeline.Abandoned:
		c.Abandoned++
	default:
		c.Passed++
	}
}

// Row is the counts of one policy, operation or client.
type Row struct {
	Name string `json:"name"`
	Counts
}

// Report is what a simulation found. Its JSON is what --json prints.
type Report struct {
	Counts
	Unmatched int64 `json:"unmatched"`
	Skipped   int64 `json:"skipped"`

	Title       string       `json:"title"`
	From        time.Time    `json:"from,omitzero"`
	To          time.Time    `json:"to,omitzero"`
	Policies    []Row        `json:"policies"`
	Operations  []Row        `json:"operations"`
	Clients     []Row        `json:"clients"` // the most affected
	Notes       []string     `json:"notes"`
	Timeline    []Event      `json:"timeline,omitempty"`
	Suggestions []Suggestion `json:"suggestions,omitempty"`

	series series
}

const (
	clientsKept  = 20_000
	clientsShown = 10
)

// Tally makes a Report of a simulator's requests, in bounded memory.
type Tally struct {
	report     Report
	sim        *Simulator
	steps      map[*pipeline.Step]*Counts
	policies   map[string]*Counts
	operations map[*pipeline.Operation]*Counts
	clients    map[string]*Counts
	pruned     bool
	lacks      map[[2]string]int64
	inCode     int64 // requests that a controller put before a service
	unchecked  bool  // some request's credentials or content could not be checked
}

// NewTally counts what the simulator does from now on.
func NewTally(sim *Simulator) *Tally {
	t := &Tally{
		sim: sim, steps: map[*pipeline.Step]*Counts{}, policies: map[string]*Counts{},
		operations: map[*pipeline.Operation]*Counts{}, clients: map[string]*Counts{}, lacks: map[[2]string]int64{},
	}
	sim.Finished = t.add
	sim.OnMissing = func(policy, what string) {
		if key := [2]string{policy, what}; len(t.lacks) < 100 || t.lacks[key] > 0 {
			t.lacks[key]++
		}
	}
	return t
}

func entry[K comparable](m map[K]*Counts, key K) *Counts {
	c := m[key]
	if c == nil {
		c = &Counts{}
		m[key] = c
	}
	return c
}

// fate is what became of a request as a whole.
func fate(x *pipeline.Exchange) pipeline.Outcome {
	switch {
	case x.State == pipeline.Gone:
		return pipeline.Abandoned
	case x.State == pipeline.Answered && x.Reply.ContentType != "":
		return pipeline.Refused
	case x.Waited > 0:
		return pipeline.Delayed
	}
	return pipeline.Passed
}

func (t *Tally) add(r *Request, x *pipeline.Exchange) {
	report := &t.report
	if report.From.IsZero() || x.Started.Before(report.From) {
		report.From = x.Started.In(r.Time.Location())
	}
	if x.Started.After(report.To) {
		report.To = x.Started.In(report.From.Location())
	}
	if x.Operation == nil && x.Fault != nil {
		report.Requests++
		report.Unmatched++
		return
	}
	outcome := fate(x)
	report.add(outcome, x.Waited)
	report.series.add(x.Started, x.Waited, outcome)
	if x.Operation != nil { // a preflight needs none
		entry(t.operations, x.Operation).add(outcome, x.Waited)
	}
	t.client(x.ClientIP(), r).add(outcome, x.Waited)
	for i := range x.Results {
		if result := &x.Results[i]; !result.Step.InvalidatesOnly {
			t.policy(result.Step).add(result.Outcome, result.Waited)
		}
	}
	if x.AnsweredBy != nil && x.AnsweredBy.Policy == nil {
		t.policy(x.AnsweredBy).add(outcome, 0)
	}
	if slices.ContainsFunc(r.Values, func(v services.Field) bool { return strings.HasPrefix(v.Name, pipeline.AppliedInCode) }) {
		t.inCode++
	}
	t.unchecked = t.unchecked || !r.Synthetic && !r.SluiceFormat
}

func (t *Tally) policy(step *pipeline.Step) *Counts {
	if t.steps[step] == nil {
		name := step.Name
		if step.DryRun {
			name += " (dry run)"
		} else if step.ContinueOnError {
			name += " (continueOnError)"
		}
		t.steps[step] = entry(t.policies, name)
	}
	return t.steps[step]
}

// client forgets the least affected half of the clients when there are too many.
func (t *Tally) client(name string, r *Request) *Counts {
	if name == r.ClientHash {
		name += " in " + r.Client
	}
	if c := t.clients[name]; c != nil {
		return c
	}
	if len(t.clients) >= clientsKept {
		t.pruned = true
		maps.DeleteFunc(t.clients, func(_ string, c *Counts) bool { return c.Refused+c.Delayed == 0 })
		if len(t.clients) > clientsKept/2 {
			for _, row := range rows(t.clients, func(name string) string { return name })[clientsKept/2:] {
				delete(t.clients, row.Name)
			}
		}
	}
	return entry(t.clients, strings.Clone(name))
}

// rows lists the most affected first.
func rows[K comparable](m map[K]*Counts, name func(K) string) []Row {
	all := make([]Row, 0, len(m))
	for key, counts := range m {
		all = append(all, Row{name(key), *counts})
	}
	slices.SortFunc(all, func(a, b Row) int {
		if order := cmp.Or(cmp.Compare(b.Refused, a.Refused), cmp.Compare(b.Delayed, a.Delayed), cmp.Compare(b.Requests, a.Requests)); order != 0 {
			return order
		}
		return cmp.Compare(a.Name, b.Name)
	})
	return all
}

// Report finishes the simulation, and returns what it found.
func (t *Tally) Report(reading Reading) *Report {
	t.sim.Finish()
	report, same := &t.report, func(name string) string { return name }
	report.Title, report.Skipped, report.Policies = t.sim.Plan.Title, reading.Skipped, rows(t.policies, same)
	report.Operations = rows(t.operations, func(op *pipeline.Operation) string { return op.Method + " " + op.Template.String() })
	report.Clients = slices.DeleteFunc(rows(t.clients, printable), func(r Row) bool { return r.Refused+r.Delayed == 0 })
	report.Clients = report.Clients[:min(len(report.Clients), clientsShown)]
	report.Notes = t.notes(reading)
	return report
}

// printable keeps a log's text from steering a terminal.
func printable(text string) string {
	quoted := fmt.Sprintf("%q", words.Clip(text))
	return quoted[1 : len(quoted)-1]
}

func (t *Tally) notes(reading Reading) []string {
	notes := []string{}
	note := func(when bool, format string, args ...any) {
		if when {
			notes = append(notes, fmt.Sprintf(format, args...))
		}
	}
	for _, lack := range slices.SortedFunc(maps.Keys(t.lacks), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		note(true, "%s needs %s, which the log lacks, so it was taken as unset. Its figures may be far from the real ones; a log that Sluice writes with this spec holds it.",
			lack[0], printable(lack[1]))
	}
	note(t.unchecked && slices.ContainsFunc(t.sim.Plan.Operations, func(op *pipeline.Operation) bool {
		return slices.ContainsFunc(op.Steps, func(s *pipeline.Step) bool { return s.Policy == nil })
	}), "The log holds no credentials and no bodies, so every request was taken to pass security and validation.")
	note(t.inCode > 0, "Go code applied a service to %s. No controller runs here, so those decisions are left out.", words.Count(t.inCode, "request"))
	note(reading.Coarse, "The log's times are in whole seconds, so the lines that share one were spread evenly over that second. Real traffic comes in bursts, and smoothing may refuse more of it.")
	note(reading.Skipped > 0, "%s could not be read and went uncounted, the first at %s. The formats are common, combined and Sluice's own.", words.Count(reading.Skipped, "line"), reading.FirstSkipped)
	note(reading.Late > 0, "%s came too far out of order to be put back, and were replayed late. Raise --reorder, or give each file its own --log.", words.Count(reading.Late, "line"))
	note(reading.Cut != nil, "%s does not end where its compressed data does; what came before was replayed.", strings.Join(reading.Cut, " and "))
	note(t.report.Unmatched > 0, "%s matched no operation, and would get 404 or 405.", words.Count(t.report.Unmatched, "request"))
	note(t.pruned, "There were more than %s clients, so a client's counts may be too low.", words.Number(clientsKept))
	return notes
}
