package quota

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/services"
)

// statusList is countStatus: statuses such as "404", and classes such as "2xx".
type statusList []string

var statusPattern = regexp.MustCompile(`^[1-5](\d\d|xx)$`)

func readCountStatus(o services.Options) statusList {
	items := o.Strings("countStatus")
	if o.Has("countStatus") && len(items) == 0 {
		o.Errorf("countStatus", "countStatus is empty, so nothing would count; write a list such as [2xx, 404], or remove it")
	}
	var list statusList
	for _, item := range items {
		status := strings.ToLower(strings.TrimSpace(item))
		if !statusPattern.MatchString(status) {
			o.Errorf("countStatus", "countStatus has %q; write statuses from 100 to 599 or classes from 1xx to 5xx, such as [2xx, 404]", item)
			continue
		}
		list = append(list, status)
	}
	return list
}

// names says whether the status is listed by its own number.
func (l statusList) names(status int) bool { return slices.Contains(l, strconv.Itoa(status)) }

// counts says whether a response with the status counts. With no list, all do.
func (l statusList) counts(status int) bool {
	return len(l) == 0 || l.names(status) || slices.Contains(l, strconv.Itoa(status/100)+"xx")
}
