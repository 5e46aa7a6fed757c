package gatewaytest

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
)

// ForwardedRequest is a request as the back end received it.
type ForwardedRequest struct {
	*http.Request
	Content string // the body; empty with Config.Backend, which reads the body itself
}

// record wraps the back end's handler, which may be nil.
func (g *Gateway) record(backend http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var body []byte
		if backend == nil {
			body, _ = io.ReadAll(r.Body) // a body that is cut short is recorded as it came
		}
		g.mu.Lock()
		g.forwarded = append(g.forwarded, ForwardedRequest{r.Clone(context.Background()), string(body)})
		g.mu.Unlock()
		if backend == nil {
			fmt.Fprint(w, "ok")
			return
		}
		backend(w, r)
	}
}

// Forwarded returns the requests that have reached the back end, oldest first.
func (g *Gateway) Forwarded() []ForwardedRequest {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.forwarded)
}

// LastForwarded returns the newest request at the back end, and fails if there is none.
func (g *Gateway) LastForwarded() ForwardedRequest {
	g.t.Helper()
	all := g.Forwarded()
	if len(all) == 0 {
		g.t.Fatal("no request reached the back end")
	}
	return all[len(all)-1]
}

// ForwardedURIs returns the path and query of each forwarded request, joined by spaces.
func (g *Gateway) ForwardedURIs() string {
	var uris []string
	for _, request := range g.Forwarded() {
		uris = append(uris, request.RequestURI)
	}
	return strings.Join(uris, " ")
}
