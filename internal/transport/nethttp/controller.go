package nethttp

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

type callKey struct{}

// CallOf returns the call that a controller's request belongs to, or nil.
func CallOf(r *http.Request) *Call {
	if c, ok := r.Context().Value(callKey{}).(*Call); ok && c.Exchange.Plan != nil {
		return c
	}
	return nil
}

// callHandler gives the request to a Go handler, with the path that was matched.
func (c *Call) callHandler(handler http.Handler) {
	x := c.Exchange
	r := c.request.WithContext(context.WithValue(c.ctx, callKey{}, c))
	if x.ForwardPath != x.Path {
		r.URL = new(*r.URL)
		r.URL.Path, _ = url.PathUnescape(x.ForwardPath) // net/http has refused a malformed escape
		r.URL.RawPath = x.ForwardPath
	}
	if c.body != nil {
		r.Body = c.body
	}
	if x.Operation.Controller != "" {
		for _, name := range x.Operation.Template.Names() {
			r.SetPathValue(name, x.Request.Param(name))
		}
		defer c.recoverController()
	}
	handler.ServeHTTP(&c.writer, r)
	if x.State == pipeline.Admitted {
		c.writer.WriteHeader(http.StatusOK)
		c.writer.recording.End(c.Context().Err() == nil)
	}
}

// recoverController turns a panic into a 500, or into a cut connection if the
// response has begun.
func (c *Call) recoverController() {
	cause := recover()
	if cause == nil {
		return
	}
	if err, ok := cause.(error); !ok || !errors.Is(err, http.ErrAbortHandler) {
		c.Exchange.Fail(pipeline.PanicFault(cause))
		if c.writer.status == 0 {
			return
		}
	}
	panic(http.ErrAbortHandler)
}

// Controller returns what a controller needs to apply services to the request.
func (c *Call) Controller() pipeline.Controller {
	return pipeline.Controller{Exchange: c.Exchange, Wait: c.wait}
}
