package pipeline

import (
	"net/http"

	"github.com/sluice-gateway/sluice/services"
)

// Route is where a request's method and path lead.
type Route struct {
	// Operation is nil if the request matched none.
	Operation *Operation
	// ForwardPath is the path to send on.
	ForwardPath string

	resource  *Resource // nil if the path matched none
	ambiguous bool      // back ends would differ on which path it is
}

// Resource is the operations of one path.
type Resource struct {
	Operations []*Operation
	Allow      string // the methods, for a 405
}

// Operation returns the operation for a method, or nil. HEAD falls back to GET.
func (r *Resource) Operation(method string) *Operation {
	for _, op := range r.Operations {
		if op.Method == method {
			return op
		}
	}
	if method == http.MethodHead {
		return r.Operation(http.MethodGet)
	}
	return nil
}

func (p *Plan) findRoute(method, path string) Route {
	match := p.Router.Find(path)
	if match.Route == nil || match.Ambiguous {
		return Route{ambiguous: match.Ambiguous}
	}
	resource := match.Route.Value
	return Route{Operation: resource.Operation(method), ForwardPath: match.Path, resource: resource}
}

// answerWithoutSteps answers a request that no operation takes, or a CORS
// preflight, which no policy counts. It returns false for any other request.
func answerWithoutSteps(x *Exchange) bool {
	switch {
	case x.ambiguous:
		x.Fail(ambiguousPath)
	case x.resource == nil:
		x.Fail(notFound)
	case x.Plan.CORS != nil && x.Method == http.MethodOptions && x.evaluator.isPreflight(x):
		x.State = Answered
		x.Reply = x.Plan.CORS.preflightReply(&x.Request, x.resource.Allow)
	case x.Operation == nil:
		x.Fail(methodNotAllowed)
		x.Reply.Header = append(x.Reply.Header, services.Field{Name: "Allow", Value: x.resource.Allow})
	default:
		return false
	}
	return true
}
