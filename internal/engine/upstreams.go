package engine

import "github.com/sluice-gateway/sluice/internal/pipeline"

// Upstreams keeps the back ends' state from one load to the next.
type Upstreams interface {
	// Update is given each plan before it serves, and sets its upstreams' Backend.
	Update(plan *pipeline.Plan)
	Report() []UpstreamReport
	Close()
}

// UpstreamReport is the state of one back end.
type UpstreamReport struct {
	Name        string           `json:"name"`
	InFlight    int64            `json:"inFlight"`
	MaxInFlight int64            `json:"maxInFlight"`
	Instances   []InstanceReport `json:"instances"`
}

// InstanceReport is the state of one of a back end's servers.
type InstanceReport struct {
	Host     string `json:"host"`
	Healthy  bool   `json:"healthy"`
	InFlight int64  `json:"inFlight"`
}

// UpstreamReports describes the back ends of the spec that serves.
func (e *Engine) UpstreamReports() []UpstreamReport {
	if e.Upstreams == nil {
		return nil
	}
	return e.Upstreams.Report()
}
