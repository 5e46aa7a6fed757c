package nethttp

import (
	"net/http"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/httpheader"
)

// These functions make a request what its target will get, before any step looks.
// They change only copies, since the request may be an application's own.

// escapeTarget escapes what would end a path or a query early at a back end: a
// space, which HTTP/2 lets through, and a # in the query.
func escapeTarget(r *http.Request) *http.Request {
	if !strings.Contains(r.URL.RawPath, " ") && !strings.ContainsAny(r.URL.RawQuery, " #") {
		return r
	}
	escaped := *r
	escaped.URL = new(*r.URL)
	escaped.URL.RawPath = strings.ReplaceAll(r.URL.RawPath, " ", "%20")
	escaped.URL.RawQuery = queryEscaper.Replace(r.URL.RawQuery)
	return &escaped
}

var queryEscaper = strings.NewReplacer(" ", "%20", "#", "%23")

// trimHeader removes the space around header values, which HTTP/2 keeps and an
// HTTP/1.1 back end does not.
func trimHeader(r *http.Request) *http.Request {
	if r.ProtoMajor == 1 || !hasPaddedValue(r.Header) {
		return r
	}
	r = withOwnHeader(r)
	for _, values := range r.Header {
		for i, value := range values {
			values[i] = trimSpace(value)
		}
	}
	return r
}

func hasPaddedValue(header http.Header) bool {
	for _, values := range header {
		if slices.ContainsFunc(values, func(value string) bool { return value != trimSpace(value) }) {
			return true
		}
	}
	return false
}

func trimSpace(value string) string { return strings.Trim(value, " \t") }

// dropConnectionHeaders removes the headers that Connection names, but for those
// that frame the message, such as Upgrade and TE. What a trusted proxy says of its
// client stays too, and is no longer named: that proxy may have passed on a
// Connection header of the client's.
func dropConnectionHeaders(r *http.Request, peerTrusted bool) *http.Request {
	var options, named []string
	for _, line := range r.Header["Connection"] {
		for token := range strings.SplitSeq(line, ",") {
			token = trimSpace(token)
			if httpheader.IsFraming(token) || strings.EqualFold(token, "close") {
				options = append(options, token)
			} else if token != "" {
				named = append(named, token)
			}
		}
	}
	if named == nil {
		return r
	}
	r = withOwnHeader(r)
	r.Header.Del("Connection")
	if options != nil {
		r.Header.Set("Connection", strings.Join(options, ", "))
	}
	for _, name := range named {
		if !peerTrusted || !httpheader.DescribesClient(name) {
			r.Header.Del(name)
		}
	}
	return r
}

func withOwnHeader(r *http.Request) *http.Request {
	copied := *r
	copied.Header = r.Header.Clone()
	return &copied
}
