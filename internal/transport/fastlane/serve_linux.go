package fastlane

import (
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/transport/nethttp"
	"github.com/sluice-gateway/sluice/internal/transport/socket"
	"github.com/sluice-gateway/sluice/services"
)

// serve takes the request at the start of the input through the pipeline and
// answers it, or answers it with fault.
func (w *workspace) serve(fault *services.Fault) {
	c := w.conn
	x := &w.exchange
	generation := c.lane.config.Engine.Acquire()
	if generation == nil {
		c.state = closed
		return
	}
	defer func() {
		if c.state != handedOver {
			x.Finish()
			generation.Release()
		}
	}()
	c.arrival.Method = w.method
	c.arrival.HasBody = w.size > w.headSize
	c.arrival.Path, c.arrival.Query, _ = strings.Cut(w.target, "?")
	x.Begin(generation.Plan, w, &c.arrival)
	if fault != nil {
		x.Fail(fault)
	} else {
		x.Run()
	}
	for x.State == pipeline.Waiting {
		x.Await()
	}
	c.now = socket.Now() // a helper, a store or a buffer may have taken long
	if x.State == pipeline.Admitted {
		if !canForward(x.Operation) {
			c.state = handedOver
			c.admitted = &nethttp.Admitted{Exchange: x, Generation: generation}
			return
		}
		w.forward()
	}
	if x.Status == 0 {
		w.reply()
	}
}

// canForward says whether the lane can serve the operation's target itself.
func canForward(op *pipeline.Operation) bool {
	return op.Upstream != nil && op.Upstream.Backend.PlainHTTP() && !op.Records
}
