package nethttp

import (
	"maps"
	"net/http"
	"slices"
	"strconv"

	"github.com/sluice-gateway/sluice/internal/budget"
	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// recording collects the target's response for the policies that want it.
type recording struct {
	// appHeader is what an application around the gateway has set, which is not
	// part of the target's answer.
	appHeader http.Header

	recorders []services.Recorder
	response  *services.Response // nil while nothing is recorded
	maxBody   int                // the most that a recorder takes
	lease     *budget.Lease
	length    int // as declared
}

func (r *recording) start(x *pipeline.Exchange, status int, header http.Header) {
	recorders := x.Recorders()
	if len(recorders) == 0 {
		return
	}
	response := &services.Response{Status: status, Header: r.targetFields(header)}
	r.lease = x.Plan.BodyBudget.NewLease()
	r.length, _ = strconv.Atoi(header.Get("Content-Length"))
	recordable := x.State == pipeline.Admitted && header.Get("Trailer") == ""
	for _, recorder := range recorders {
		maxBody := -1
		if recordable {
			maxBody = recorder.Head(status, response.Header)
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

func (r *recording) targetFields(header http.Header) []services.Field {
	var fields []services.Field
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if httpheader.IsFraming(name) || slices.Equal(header[name], r.appHeader[name]) {
			continue
		}
		for _, value := range header[name] {
			fields = append(fields, services.Field{Name: name, Value: value})
		}
	}
	return fields
}

// add takes more of the body. It hands a response of known length over before
// its last bytes leave, so that the client's next request finds it.
func (r *recording) add(p []byte) {
	if r.response == nil {
		return
	}
	if len(r.response.Body)+len(p) > r.maxBody || !r.lease.TryAdd(2*int64(len(p))) { // a recorder may copy the body
		r.end(false)
		return
	}
	r.response.Body = append(r.response.Body, p...)
	if r.length > 0 && len(r.response.Body) == r.length {
		r.end(true)
	}
}

// end hands the response over, if it is complete.
func (r *recording) end(complete bool) {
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
