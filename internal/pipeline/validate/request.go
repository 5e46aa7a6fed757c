package validate

import (
	"net/url"
	"strings"

	"github.com/sluice-gateway/sluice/internal/budget"
	"github.com/sluice-gateway/sluice/internal/message"
	"github.com/sluice-gateway/sluice/internal/payload"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/services"
)

// The memory that a form may take for each of its bytes, while it is checked.
// A URL-encoded one can make a value of every second byte.
const (
	urlEncodedExpansion = 128
	multipartExpansion  = 16
)

// request is an exchange, with its query and form parsed at most once.
type request struct {
	exchange     *pipeline.Exchange
	query        url.Values
	form         url.Values
	formTurn     budget.Turn // lasts as long as form is kept
	formTooLarge bool        // it is an upload that streams, unchecked
}

// queryItems divides a query parameter's values before it decodes them, so that
// an encoded separator stays inside its item.
func (r *request) queryItems(name, separator string) []string {
	var items []string
	for value := range message.EncodedValues(r.exchange.Query, name) {
		for item := range strings.SplitSeq(value, separator) {
			items = append(items, message.Unescape(item))
		}
	}
	return items
}

// headerValues returns all that a back end may take for a header's value. A name with
// underscores for its hyphens is checked too, but does not stand for a required header.
func (r *request) headerValues(name string, required bool) []string {
	wire := r.exchange.Wire
	if first, given := wire.Header(name, 0); given {
		return append([]string{first}, wire.HeaderRepeats(name)...)
	}
	if required {
		return nil
	}
	return wire.HeaderRepeats(name)
}

func (r *request) queryValues() url.Values {
	if r.query == nil {
		r.query = message.ParseQuery(r.exchange.Query)
	}
	return r.query
}

func (r *request) formValues() (url.Values, *services.Fault) {
	if r.form != nil {
		return r.form, nil
	}
	r.form = url.Values{}
	contentType := r.exchange.Request.Header("Content-Type")
	isMultipart := payload.MediaType(contentType) == payload.MultipartForm
	content, fault := r.exchange.Body().Form()
	if isMultipart && isTooLarge(fault) {
		r.formTooLarge = true
		return r.form, nil
	}
	if len(content) == 0 {
		return r.form, fault
	}
	memory := int64(len(content)) * urlEncodedExpansion
	if isMultipart {
		memory = int64(len(content)) * multipartExpansion
	}
	r.formTurn, fault = r.exchange.Body().Work(content, memory)
	if fault != nil {
		return nil, fault
	}
	// The fields before a malformed part are checked, and a required one after it is missing.
	_ = payload.EachField(contentType, content, func(field payload.Field) { r.form.Add(field.Name, field.Value) })
	return r.form, nil
}

// dropForm gives the form's memory back.
func (r *request) dropForm() {
	r.form = nil
	r.formTurn.End()
}

// text returns the body in UTF-8. It drops the form, since a request must not
// wait for the budget during a turn.
func (r *request) text() ([]byte, *services.Fault) {
	r.dropForm()
	return r.exchange.Body().Text()
}
