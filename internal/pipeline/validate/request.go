package validate

import (
	"net/url"
	"strings"

	"github.com/sluice-gateway/sluice/internal/budget"
	"github.com/sluice-gateway/sluice/internal/payload"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/spec/route"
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

// parseQuery is url.ParseQuery, but keeps the pairs that it would drop: a value
// with a semicolon or a bad escape still reaches the back end.
func parseQuery(query string) url.Values {
	values := url.Values{}
	for pair := range strings.SplitSeq(query, "&") {
		if pair == "" {
			continue
		}
		key, value, _ := strings.Cut(pair, "=")
		values.Add(queryUnescape(key), queryUnescape(value))
	}
	return values
}

func queryUnescape(s string) string { return route.Unescape(strings.ReplaceAll(s, "+", " ")) }

// queryItems divides a query parameter's values before it decodes them, so that
// an encoded separator stays inside its item.
func (r *request) queryItems(name, separator string) []string {
	var items []string
	for pair := range strings.SplitSeq(r.exchange.Query, "&") {
		if key, value, _ := strings.Cut(pair, "="); queryUnescape(key) == name {
			for item := range strings.SplitSeq(value, separator) {
				items = append(items, queryUnescape(item))
			}
		}
	}
	return items
}

// cookies returns a cookie's values as sent. It keeps those that net/http would
// drop, such as one with a quote in it, since they still reach the back end.
func (r *request) cookies(name string) []string {
	var values []string
	header := strings.Join(r.exchange.Request.Headers("Cookie"), ";")
	for pair := range strings.SplitSeq(header, ";") {
		key, value, _ := strings.Cut(pair, "=")
		if strings.TrimSpace(key) == name {
			values = append(values, trimQuotes(strings.TrimSpace(value)))
		}
	}
	return values
}

func trimQuotes(value string) string {
	if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}

func (r *request) queryValues() url.Values {
	if r.query == nil {
		r.query = parseQuery(r.exchange.Query)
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
