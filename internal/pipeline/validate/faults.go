package validate

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

const maxReasonBytes = 200

func invalidRequest(format string, args ...any) *services.Fault {
	return pipeline.NewFault("InvalidRequest", http.StatusBadRequest, "Invalid request: "+fmt.Sprintf(format, args...))
}

func unsupportedMediaType(format string, args ...any) *services.Fault {
	return pipeline.NewFault("UnsupportedMediaType", http.StatusUnsupportedMediaType, fmt.Sprintf(format, args...))
}

// explain returns where a value first fails its schema, such as ".pet.name",
// and how.
func explain(err error) (field, reason string) {
	failure, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return "", err.Error()
	}
	failure = deepestCause(failure)
	for _, segment := range failure.InstanceLocation {
		field += "." + words.Clip(segment)
	}
	reason = failure.ErrorKind.LocalizedString(message.NewPrinter(language.English))
	if len(reason) > maxReasonBytes {
		reason = strings.ToValidUTF8(reason[:maxReasonBytes], "") + "…"
	}
	return field, reason
}

// deepestCause picks, of several alternatives that failed, the one that got
// furthest, since that is the one that the client meant. At equal depth, a wrong
// type says least.
func deepestCause(failure *jsonschema.ValidationError) *jsonschema.ValidationError {
	if len(failure.Causes) == 0 {
		return failure
	}
	best := deepestCause(failure.Causes[0])
	for _, cause := range failure.Causes[1:] {
		candidate := deepestCause(cause)
		extraDepth := len(candidate.InstanceLocation) - len(best.InstanceLocation)
		_, bestIsWrongType := best.ErrorKind.(*kind.Type)
		if extraDepth > 0 || (extraDepth == 0 && bestIsWrongType) {
			best = candidate
		}
	}
	return best
}
