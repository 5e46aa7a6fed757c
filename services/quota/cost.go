package quota

import (
	"errors"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/services"
)

// responseOptions are Options that can read a value which may name the response's
// variables. The gateway's can.
type responseOptions interface {
	ResponseValue(name string) services.Value
}

// costOption is cost. Its value is nil if the option is not given.
type costOption struct {
	value services.Value
	// readsRequest says that the value is a part of the request. It is then read
	// before the target takes the body.
	readsRequest bool
	readsHeader  bool // of the response
	readsBody    bool
}

func readCost(o services.Options) costOption {
	read := o.Value
	if gateway, ok := o.(responseOptions); ok {
		read = gateway.ResponseValue
	}
	value := read("cost")
	if value == nil {
		return costOption{}
	}
	text, literal := value.Literal()
	if _, ok := parseCost(text); !ok && (literal || text != "") {
		o.Errorf("cost", "cost is %q; write a whole number from 0, or a variable such as {ref: response.header.x-cost}", text)
	}
	name := value.String()
	option := costOption{
		value:        value,
		readsRequest: strings.HasPrefix(name, "request."),
		readsBody:    strings.HasPrefix(name, "response.body."),
	}
	option.readsHeader = !literal && !option.readsRequest // a helper may read any
	if option.readsRequest {
		o.Warnf("cost", "cost reads %s, so a client can make its own requests free; read the response, or use weight", name)
	}
	return option
}

// parseCost reads a whole number from 0. One past MaxAllow spends any quota, and
// is cut to that.
func parseCost(text string) (int64, bool) {
	text = strings.TrimSpace(text)
	cost, err := strconv.ParseInt(text, 10, 64)
	tooLarge := errors.Is(err, strconv.ErrRange) && strings.Trim(text, "+0123456789") == ""
	return min(cost, MaxAllow), (err == nil || tooLarge) && cost >= 0
}

// describe says in plain words what a request costs.
func (c costOption) describe() string {
	text, literal := c.value.Literal()
	switch {
	case literal:
		return "a request costs " + text + " once it has been answered"
	case text == "":
		text = "its weight"
	}
	return "a request costs what " + c.value.String() + " says, or else " + text
}
