package pipeline

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/budget"
	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/services"
)

// Recording collects the target's response for the policies that want it, such as
// a cache. The zero value records nothing.
type Recording struct {
	recorders []services.Recorder
	response  *services.Response // nil while nothing is recorded
	maxBody   int                // the most that a recorder takes
	lease     *budget.Lease
	length    int           // as declared
	forCost   *responseCopy // nil unless a quota's cost reads the response
}

// Start is given a response's head. It keeps header, whose names are canonical.
func (r *Recording) Start(x *Exchange, status int, header []services.Field, hasTrailer bool) {
	*r = Recording{lease: x.Plan.BodyBudget.NewLease()}
	if x.outcome.response != nil && x.State == Admitted {
		r.forCost = x.outcome.response
		r.forCost.start(header)
	}
	if i := slices.IndexFunc(header, func(f services.Field) bool { return f.Name == "Content-Length" }); i >= 0 {
		r.length, _ = strconv.Atoi(header[i].Value) // a bad one counts as none
	}
	header = slices.DeleteFunc(header, func(f services.Field) bool { return httpheader.IsFraming(f.Name) })
	slices.SortStableFunc(header, func(a, b services.Field) int { return strings.Compare(a.Name, b.Name) })
	response := &services.Response{Status: status, Header: header}
	for _, recorder := range x.Recorders() {
		maxBody := -1
		if x.State == Admitted && !hasTrailer {
			maxBody = recorder.Head(status, header)
		}
		if maxBody < r.length {
			recorder.Done(nil)
			continue
		}
		r.recorders = append(r.recorders, recorder)
		r.response = response
		r.maxBody = max(r.maxBody, maxBody)
	}
}

// Add takes more of the body. It hands a response of known length over before
// its last bytes leave, so that the client's next request finds it.
func (r *Recording) Add(p []byte) {
	r.forCost.add(p)
	if r.response == nil {
		return
	}
	if len(r.response.Body)+len(p) > r.maxBody || !r.lease.TryAdd(2*int64(len(p))) { // a recorder may copy the body
		r.End(false)
		return
	}
	r.response.Body = append(r.response.Body, p...)
	if r.length > 0 && len(r.response.Body) == r.length {
		r.End(true)
	}
}

// End hands the response over, if it is complete.
func (r *Recording) End(complete bool) {
	if r.response == nil {
		return
	}
	if !complete || len(r.response.Body) < r.length {
		r.response = nil
	}
	for _, recorder := range r.recorders {
		recorder.Done(r.response)
	}
	r.lease.Close()
	r.recorders = nil
	r.response = nil
}
