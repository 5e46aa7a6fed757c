package pipeline

import (
	"net/http"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/message"
)

// Many back ends let a request name another method than its own, which would
// carry it past the security and the policies of that method.

var overrideHeaders = [...]string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}

// overridableMethods are the values of _method that back ends heed.
var overridableMethods = []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "CONNECT", "LINK", "UNLINK", "PURGE"}

var ambiguousMethod = NewFault(ambiguousRequestName, http.StatusBadRequest,
	"The request names another method, which does not have the same security and policies; send it with that method")

// hasUnsafeOverride says whether the request names a method that it may not stand for.
func hasUnsafeOverride(x *Exchange) bool {
	for _, name := range overrideHeaders {
		if first, given := x.Wire.Header(name, 0); given && !x.mayStandForAll(first) {
			return true
		}
		for _, repeat := range x.Wire.HeaderRepeats(name) {
			if !x.mayStandForAll(repeat) {
				return true
			}
		}
	}
	if x.Method != http.MethodPost || x.Query == "" {
		return false
	}
	for encoded := range message.EncodedValues(x.Query, "_method") {
		method := strings.ToUpper(strings.TrimSpace(message.Unescape(encoded)))
		isMethod := slices.Contains(overridableMethods, method) || x.resource.listed(method) != nil
		if isMethod && !x.mayStandFor(method) {
			return true
		}
	}
	return false
}

// mayStandForAll takes a header's value, of which a back end may heed any item.
func (x *Exchange) mayStandForAll(methods string) bool {
	for method := range strings.SplitSeq(strings.ToUpper(methods), ",") {
		if !x.mayStandFor(strings.TrimSpace(method)) {
			return false
		}
	}
	return true
}

func (x *Exchange) mayStandFor(method string) bool {
	if method == "" || method == x.Method {
		return true
	}
	switch x.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		if x.Operation.Records { // a cache would keep the other method's answer, or miss a write
			return false
		}
	}
	named := x.resource.Operation(method)
	return named != nil && named.Protection == x.Operation.Protection
}
