package helpers

import (
	"bytes"
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"strconv"
	"strings"
)

// parsedBody keeps the decoded JSON, so that several variables cost one parse.
type parsedBody struct {
	done bool
	json any
}

// jsonBody returns the decoded body, or nil if it is not JSON.
func (r *Request) jsonBody() any {
	if r.parsed.done {
		return r.parsed.json
	}
	r.parsed.done = true
	body, _ := r.Body() // the source remembers a failure and fails the request
	body = bytes.TrimPrefix(body, []byte("\ufeff"))
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	if decoder.Decode(&r.parsed.json) != nil {
		r.parsed.json = nil
	}
	return r.parsed.json
}

// jsonValue follows a dotted path of member names and array indexes. Of two
// members with one name the last counts, as it does for most back ends.
func (r *Request) jsonValue(path string) string {
	node := r.jsonBody()
	for step := range strings.SplitSeq(path, ".") {
		switch parent := node.(type) {
		case map[string]any:
			node = parent[step]
		case []any:
			i, err := strconv.Atoi(step)
			if err != nil || i < 0 || i >= len(parent) {
				return ""
			}
			node = parent[i]
		default:
			return ""
		}
	}
	switch leaf := node.(type) {
	case nil:
		return ""
	case string:
		return leaf
	}
	text, _ := json.Marshal(node) // it was decoded from JSON
	return string(text)
}

func (r *Request) formValue(name string) string {
	kind, params, _ := mime.ParseMediaType(r.Header("Content-Type"))
	switch kind {
	case "application/x-www-form-urlencoded":
		body, _ := r.Body()
		return strings.Clone(firstValue(string(body), name))
	case "multipart/form-data":
		body, _ := r.Body()
		parts := multipart.NewReader(bytes.NewReader(body), params["boundary"])
		for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
			if part.FormName() == name && part.FileName() == "" {
				value, _ := io.ReadAll(part) // a cut part gives what it has
				return string(value)
			}
		}
	}
	return ""
}
