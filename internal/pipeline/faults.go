package pipeline

import (
	"fmt"
	"runtime/debug"
	"strconv"

	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

const family = "gateway"

// NewFault returns an error of the gateway's own.
func NewFault(name string, status int, message string) *services.Fault {
	return &services.Fault{Name: name, Family: family, Status: status, Message: message}
}

var (
	notFound         = NewFault("NotFound", 404, "No such path")
	methodNotAllowed = NewFault("MethodNotAllowed", 405, "The path does not take this method")
	ambiguousPath    = NewFault("AmbiguousPath", 400, "The path can be read as more than one route")
	clientGone       = NewFault("ClientGone", StatusGone, "The client hung up")
)

var missingCredentials = &services.Fault{
	Name:    "MissingCredentials",
	Family:  "policies.security",
	Status:  401,
	Message: "Credentials are required",
}

// Faults that a transport meets.
var (
	ShuttingDown = NewFault("ShuttingDown", 503, "The gateway is shutting down")
	UpstreamBusy = NewFault("UpstreamBusy", 503, "The back end has too many requests in flight")
	GatewayBusy  = NewFault("GatewayBusy", 503, "The gateway has too many request bodies in hand")
	HeadTooLarge = NewFault("HeadTooLarge", 431, "The request's headers are too large")
	SlowBody     = NewFault("RequestTimeout", 408, "The request body came too slowly")
	BrokenBody   = NewFault("InvalidRequest", 400, "The request body could not be read")
)

// FaultNames lists the faults of the gateway and its built-in providers.
var FaultNames = []string{
	"SpikeArrestViolation", "QuotaViolation", "InvalidMessageWeight", "InvalidAllowedRate", "FailedToResolveSpikeArrestRate",
	"FailedToResolveQuotaLimit", "InvalidQuotaLimit",
	"ConcurrencyViolation", "FailedToResolveConcurrencyLimit", "InvalidConcurrencyLimit",
	"StoreUnavailable", "MissingCredentials", "InvalidApiKey", "InvalidToken",
	"InsufficientScope", "KeysUnavailable", "InvalidRequest", "UnsupportedMediaType", "BodyTooLarge", "RequestTimeout", "NotFound",
	"MethodNotAllowed", "AmbiguousPath", "HelperFailed", "InternalError", "BadGateway", "GatewayTimeout", "ShuttingDown",
	"UpstreamBusy", "GatewayBusy", "HeadTooLarge", ambiguousRequestName,
}

// TooLarge is the fault for a body that must be read and is past the limit.
func TooLarge(limit int64) *services.Fault {
	return NewFault("BodyTooLarge", 413, "The request body is larger than the limit of "+strconv.FormatInt(limit, 10)+" bytes")
}

// PanicFault is the fault for a panic that was recovered.
func PanicFault(cause any) *services.Fault { return services.FaultOf(panicError(cause)) }

func panicError(cause any) error { return fmt.Errorf("panic: %v\n%s", cause, debug.Stack()) }

func helperFailed(cause error) *services.Fault {
	fault := NewFault("HelperFailed", 500, "A helper function failed")
	fault.Cause = cause
	return fault
}

func invalidWeight(text string) *services.Fault {
	return &services.Fault{
		Name: "InvalidMessageWeight", Family: "policies.ratelimit", Status: 500,
		Message: "Invalid message weight value " + words.Clip(text),
	}
}
