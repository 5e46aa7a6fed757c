package pipeline

import (
	"net/http"
	"slices"

	"github.com/sluice-gateway/sluice/internal/httpheader"
	"github.com/sluice-gateway/sluice/internal/message"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

// Where a request gives different values under one name, back ends disagree on
// which counts. A step that reads one of them therefore fails. Fault rules,
// upstream headers and controllers read outside any step, and get the first.

const ambiguousRequestName = "AmbiguousRequest"

var placeWords = map[message.Place]string{
	message.Query:  "query parameter",
	message.Header: "header",
	message.Form:   "form field",
}

// watchReads makes the reads from now on the step's.
func (v *view) watchReads(step *Step) {
	v.reader = step
	v.ambiguity = nil
}

// stopWatching returns the fault for an ambiguous value that the step has read, or nil.
func (v *view) stopWatching() *services.Fault {
	fault := v.ambiguity
	v.watchReads(nil)
	return fault
}

// Ambiguous implements message.Source.
func (v *view) Ambiguous() bool { return v.ambiguity != nil }

// HeaderRepeats implements message.Source.
func (v *view) HeaderRepeats(name string) []string { return v.x.Wire.HeaderRepeats(name) }

// NoteRead implements message.Source.
func (v *view) NoteRead(in message.Place, name, value string) {
	if v.reader != nil && v.hasOtherValue(in, name, value) {
		v.noteDifferentValues(in, name)
	}
}

// noteDifferentValues fails the running step, which has read one of them.
func (v *view) noteDifferentValues(in message.Place, name string) {
	if v.reader == nil || v.ambiguity != nil {
		return
	}
	status := http.StatusBadRequest
	if v.reader.Authenticates {
		status = http.StatusUnauthorized
	} else if v.isList(in, name) {
		return
	}
	text := "The " + placeWords[in] + " " + words.Clip(name) + " can be read as more than one value"
	v.ambiguity = NewFault(ambiguousRequestName, status, text)
}

func (v *view) hasOtherValue(in message.Place, name, value string) bool {
	differs := func(other string) bool { return other != value }
	if in == message.Header {
		return slices.ContainsFunc(v.HeaderRepeats(name), differs)
	}
	for encoded := range message.EncodedValues(v.x.Query, name) {
		if differs(message.Unescape(encoded)) {
			return true
		}
	}
	return false
}

// isList says whether several values under the name are items, and not rivals.
func (v *view) isList(in message.Place, name string) bool {
	return (in == message.Header && httpheader.IsList(name)) || v.x.Operation.schemaOf(in, name).Is("array")
}

// failIfAmbiguous overrules a verdict that rests on an ambiguous value. What the
// policy has granted is given back as after any refusal.
func (r *Result) failIfAmbiguous(verdict *services.Verdict) {
	if r.ambiguity == nil || verdict.Waiter != nil {
		return
	}
	verdict.Fault = r.ambiguity
	verdict.RetryAfter = 0
}
