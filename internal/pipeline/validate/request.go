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

// request is an exchange, with its query and form parsed at most once.
type request struct {
	x           *pipeline.Exchange
	query, form url.Values
	unread      bool // the form is an upload too large to look into
}

// pairs is url.ParseQuery, but keeps the pairs that it would drop: a value
// with a semicolon or a bad escape still reaches the back end.
func pairs(text string) url.Values {
	values := url.Values{}
	for pair := range strings.SplitSeq(text, "&") {
		if key, value, _ := strings.Cut(pair, "="); pair != "" {
			values.Add(decode(key), decode(value))
		}
	}
	return values
}

func decode(s string) string { return route.Unescape(strings.ReplaceAll(s, "+", " ")) }

// queryItems divides a query parameter's values before it decodes them, so that
// an encoded separator stays inside its item.
func (r *request) queryItems(name, separator string) []string {
	var items []string
	for pair := range strings.SplitSeq(r.x.Query, "&") {
		if key, value, _ := strings.Cut(pair, "="); decode(key) == name {
			for item := range strings.SplitSeq(value, separator) {
				items = append(items, decode(item))
			}
		}
	}
	return items
}

// cookies returns a cookie's values as sent. It keeps those that net/http would
// drop, such as one with a quote in it, since they still reach the back end.
func (r *request) cookies(name string) []string {
	var values []string
	for pair := range strings.SplitSeq(strings.Join(r.x.Request.Headers("Cookie"), ";"), ";") {
		if key, value, _ := strings.Cut(pair, "="); strings.TrimSpace(key) == name {
			if value = strings.TrimSpace(value); len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
				value = value[1 : len(value)-1]
			}
			values = append(values, value)
		}
	}
	return values
}

func (r *request) queryValues() url.Values {
	if r.query == nil {
		r.query = pairs(r.x.Query)
	}
	return r.query
}

func (r *request) formValues() (url.Values, *services.Fault) {
	if r.form != nil {
		return r.form, nil
	}
	r.form = url.Values{}
	kind, params, _ := mime.ParseMediaType(r.x.Request.Header("Content-Type"))
	if kind != "application/x-www-form-urlencoded" && kind != "multipart/form-data" {
		return r.form, nil
	}
	content, err := r.x.Request.Body()
	switch {
	case err != nil && kind == "multipart/form-data" && services.FaultOf(err).Status == http.StatusRequestEntityTooLarge:
		r.unread = true
	case err != nil:
		return nil, services.FaultOf(err)
	case kind == "multipart/form-data":
		parts := multipart.NewReader(bytes.NewReader(content), params["boundary"])
		for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
			value, _ := io.ReadAll(part) // a cut part gives what it has
			r.form.Add(part.FormName(), string(value))
		}
	default:
		r.form = pairs(string(content))
	}
	return r.form, nil
}
