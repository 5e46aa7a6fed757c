package pipeline

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/message"
	"github.com/sluice-gateway/sluice/internal/spec"
	"github.com/sluice-gateway/sluice/services"
)

// view is the request as policies and helpers read it. It is a helpers.Source
// and a message.Source.
type view struct {
	x           *Exchange
	normalPath  string
	body        Body
	bodyFault   *services.Fault // why the latest read of the body failed
	failedReads int             // how often bodyFault has been returned

	reader    *Step           // the step that is running, if one is
	ambiguity *services.Fault // set once it has read one of several different values
}

const theQuery = "the query"

func (v *view) Method() string           { return v.x.Method }
func (v *view) Context() context.Context { return v.x.Wire.Context() }
func (v *view) ClientIP() string         { return v.x.ClientIP() }

func (v *view) Header(name string, i int) (string, bool) { return v.x.Wire.Header(name, i) }

func (v *view) RawQuery() string {
	v.x.evaluator.unavailable(theQuery)
	return v.x.Query
}

func (v *view) Path() string {
	x := v.x
	if x.Operation == nil {
		return x.Path
	}
	if v.normalPath == "" {
		v.normalPath = x.Operation.Template.Normal(x.ForwardPath)
	}
	return v.normalPath
}

func (v *view) Param(name string) string {
	x := v.x
	if x.Operation == nil {
		return ""
	}
	if value, ok := x.Operation.Template.Param(x.ForwardPath, name); ok {
		return value
	}
	if param := x.Operation.findParam("", name); param != nil {
		return v.declaredParam(param)
	}
	return ""
}

var paramVariables = map[string]string{
	"query":    "request.queryparam.",
	"header":   "request.header.",
	"cookie":   "request.cookie.",
	"formData": "request.formparam.",
}

func (v *view) declaredParam(param *spec.Param) string {
	if param.In == "body" {
		return v.x.Request.Var("request.content")
	}
	return cmp.Or(v.x.Request.Var(paramVariables[param.In]+param.Name), param.Default)
}

func (v *view) Body() ([]byte, error) {
	content, fault := v.body.Content()
	if fault != nil {
		v.noteFailure(fault)
		return nil, fault
	}
	return content, nil
}

// JSONMember gives helpers.Request the variables request.body.*.
func (v *view) JSONMember(path string) string {
	value, fault := v.body.jsonMember(path)
	v.noteFailure(fault)
	return value
}

// FormValue gives helpers.Request the variables request.formparam.*.
func (v *view) FormValue(name string) string {
	value, fault := v.body.formValue(name)
	v.noteFailure(fault)
	return value
}

// noteFailure makes the request fail even if a helper ignores the error: a key
// must never fall back to the default because its body could not be read. fault
// may be nil.
func (v *view) noteFailure(fault *services.Fault) {
	if fault != nil {
		v.bodyFault = fault
		v.failedReads++
	}
}

func (v *view) Var(name string) string {
	x := v.x
	family, rest, _ := strings.Cut(name, ".")
	switch {
	case family == "config":
		return x.Plan.Config[rest]
	case family == "response" && x.outcome.settling != nil:
		return x.responseVar(rest)
	case family == "ratelimit":
		return x.Results.variable(rest)
	case name == "fault.name" && x.Fault != nil:
		return x.Fault.Name
	case name == "fault.message" && x.Fault != nil:
		return x.Fault.Message
	case name == "request.id":
		return string(x.ID())
	case name == "request.rawpath":
		return cmp.Or(x.ForwardPath, x.Path)
	case name == "auth.id":
		return v.authID()
	}
	value := x.identityVariable(name)
	if value == "" {
		x.evaluator.unavailable(name)
	}
	return value
}

// ClientID is empty for a client that has not been authenticated.
func (x *Exchange) ClientID() string { return x.identityVariable("client_id") }

func (x *Exchange) identityVariable(name string) string {
	for _, identity := range x.identities {
		if identity.Var == nil {
			continue
		}
		if value := identity.Var(name); value != "" {
			return value
		}
	}
	return ""
}

// authID is equal for two requests only if neither the gateway nor the upstream
// knows their clients apart. It is empty for a client that is anonymous.
func (v *view) authID() string {
	x := v.x
	reader := v.reader
	v.reader = nil // every value counts here, so none is ambiguous
	defer func() { v.reader = reader }()
	var parts []string
	for _, identity := range x.identities {
		parts = append(parts, "id", identity.ID)
	}
	for _, name := range []string{"Authorization", "Cookie"} {
		for _, value := range x.Request.Headers(name) {
			parts = append(parts, name, value)
		}
	}
	if x.Operation != nil {
		for _, name := range x.Operation.IdentityVariables {
			if value := x.Request.Var(name); value != "" {
				parts = append(parts, name, value)
			}
			for _, repeat := range v.repeats(name) {
				parts = append(parts, "repeated "+name, repeat)
			}
		}
	}
	if parts == nil {
		return ""
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:16])
}

// repeats returns what a back end may read in place of a variable's value.
func (v *view) repeats(variable string) []string {
	if name, ok := strings.CutPrefix(variable, "request.header."); ok {
		return v.HeaderRepeats(name)
	}
	if name, ok := strings.CutPrefix(variable, "request.queryparam."); ok {
		if values := slices.Collect(message.EncodedValues(v.x.Query, name)); len(values) > 1 {
			return values[1:]
		}
	}
	return nil
}
