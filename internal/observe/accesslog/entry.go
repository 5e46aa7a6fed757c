// Package accesslog writes a JSON line for each request, and reads such lines,
// and nginx's and Apache's, for the simulator.
package accesslog

import (
	"cmp"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/observe/mask"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// version is that of the format, which is a promise: a later release must read
// the logs of this one. Adding a field needs no new version.
const version = 1

const (
	maxMethod = 32
	maxPath   = 2048
)

// entry is one line. It has no query, no header and no key in the clear.
type entry struct {
	Version  int               `json:"v"`
	Time     time.Time         `json:"time"` // of the arrival
	ID       string            `json:"id"`
	ClientIP string            `json:"client_ip"`
	Client   string            `json:"client"`
	Method   string            `json:"method"`
	Path     string            `json:"path"`
	Route    string            `json:"route,omitempty"`
	Status   int               `json:"status"`
	Bytes    int64             `json:"bytes"`
	Duration float64           `json:"duration_ms"`
	Waited   float64           `json:"waited_ms"`
	Upstream float64           `json:"upstream_ms,omitempty"`
	Policy   string            `json:"policy,omitempty"` // the one that refused or answered
	Fault    string            `json:"fault,omitempty"`
	Policies []decision        `json:"policies,omitempty"`
	Values   map[string]string `json:"values,omitempty"`
}

type decision struct {
	Name    string  `json:"name"`
	Outcome string  `json:"outcome"`
	Key     string  `json:"key,omitempty"`
	Weight  int64   `json:"weight,omitempty"`
	Waited  float64 `json:"waited_ms,omitempty"`
	DryRun  bool    `json:"dry_run,omitempty"`
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func newEntry(x *pipeline.Exchange) *entry {
	plan := x.Plan
	e := &entry{
		Version:  version,
		Time:     x.Started.UTC(),
		ID:       string(x.ID()),
		ClientIP: x.ClientIP(),
		Client:   plan.Mask(pipeline.AddressKey(x.ClientIP())),
		Method:   x.Method[:min(len(x.Method), maxMethod)],
		Path:     cmp.Or(x.ForwardPath, x.Path),
		Status:   x.Status,
		Bytes:    x.Bytes,
		Duration: milliseconds(plan.Clock.Now().Sub(x.Started)),
		Waited:   milliseconds(x.Waited),
		Upstream: milliseconds(x.UpstreamTime),
		Policies: decisionsOf(x),
		Values:   valuesOf(x),
	}
	if plan.AddressIsKey {
		e.ClientIP = mask.Network(x.Client())
	}
	if x.Operation != nil {
		e.Route = x.Operation.Template.String()
	}
	if plan.PathIsKey || len(e.Path) > maxPath {
		e.Path = cmp.Or(e.Route, "-")
	}
	if x.AnsweredBy != nil {
		e.Policy = x.AnsweredBy.Name
	}
	if x.Fault != nil {
		e.Fault = x.Fault.Name
	}
	return e
}

func decisionsOf(x *pipeline.Exchange) []decision {
	var decisions []decision
	for i := range x.Results {
		result := &x.Results[i]
		d := decision{
			Name:    result.Step.Name,
			Outcome: result.Outcome.String(),
			Weight:  result.Weight,
			Waited:  milliseconds(result.Waited),
			DryRun:  result.Step.DryRun(),
		}
		if result.Key != "" && result.Key != services.DefaultKey {
			d.Key = x.Plan.Mask(result.Key)
		}
		decisions = append(decisions, d)
	}
	return decisions
}

func valuesOf(x *pipeline.Exchange) map[string]string {
	if len(x.Values) == 0 {
		return nil
	}
	values := make(map[string]string, len(x.Values))
	for _, value := range x.Values {
		values[value.Name] = strings.ToValidUTF8(value.Value, "?")
	}
	return values
}
