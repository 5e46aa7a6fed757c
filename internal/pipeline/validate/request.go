package validate

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/spec/route"
	"github.com/sluice-gateway/sluice/services"
)

// The media types of forms.
const (
	urlEncodedForm = "application/x-www-form-urlencoded"
	multipartForm  = "multipart/form-data"
)

// request is an exchange, with its query and form parsed at most once.
type request struct {
	exchange     *pipeline.Exchange
	query        url.Values
	form         url.Values
	formTooLarge bool // it is an upload that streams, unchecked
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
	mediaType, params, _ := mime.ParseMediaType(r.exchange.Request.Header("Content-Type"))
	if mediaType != urlEncodedForm && mediaType != multipartForm {
		return r.form, nil
	}
	content, err := r.exchange.Request.Body()
	if err != nil {
		fault := services.FaultOf(err)
		if mediaType == multipartForm && fault.Status == http.StatusRequestEntityTooLarge {
			r.formTooLarge = true
			return r.form, nil
		}
		return nil, fault
	}
	if mediaType == multipartForm {
		r.form = parseMultipart(content, params["boundary"])
	} else {
		r.form = parseQuery(string(content))
	}
	return r.form, nil
}

// parseMultipart returns the parts up to the end, or to the first that is malformed.
func parseMultipart(content []byte, boundary string) url.Values {
	form := url.Values{}
	reader := multipart.NewReader(bytes.NewReader(content), boundary)
	for {
		part, err := reader.NextPart()
		if err != nil {
			return form
		}
		value, _ := io.ReadAll(part) // a cut part gives what it has
		form.Add(part.FormName(), string(value))
	}
}
