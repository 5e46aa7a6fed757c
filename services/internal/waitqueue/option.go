package waitqueue

import (
	"errors"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/services"
)

// ReadPriority reads the option priority, or returns the inherited one.
func ReadPriority(o services.Options, inherited services.Value) services.Value {
	value := o.Value("priority")
	if value == nil {
		return inherited
	}
	text, _ := value.Literal()
	if _, err := strconv.Atoi(strings.TrimSpace(text)); errors.Is(err, strconv.ErrSyntax) && text != "" {
		o.Warnf("priority", "the priority %q is not a whole number, so it counts as 0; write one, or {ref: VARIABLE}", text)
	}
	return value
}
