package payload

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"strings"
)

// The media types of forms.
const (
	URLEncodedForm = "application/x-www-form-urlencoded"
	MultipartForm  = "multipart/form-data"
)

// IsForm says whether a media type is that of a form.
func IsForm(mediaType string) bool { return mediaType == URLEncodedForm || mediaType == MultipartForm }

// Field is one field of a form.
type Field struct {
	Name   string
	Value  string
	IsFile bool
}

// EachField calls visit for a form's fields in order, repeats included. It
// returns an error if a malformed part hides the rest.
func EachField(contentType string, content []byte, visit func(Field)) error {
	switch MediaType(contentType) {
	case URLEncodedForm:
		for pair := range bytes.SplitSeq(content, []byte("&")) {
			if len(pair) > 0 {
				name, value, _ := strings.Cut(string(pair), "=")
				visit(Field{Name: unescape(name), Value: unescape(value)})
			}
		}
	case MultipartForm:
		return eachPart(contentType, content, visit)
	}
	return nil
}

func eachPart(contentType string, content []byte, visit func(Field)) error {
	if len(content) == 0 {
		return nil
	}
	_, parameters, _ := mime.ParseMediaType(contentType) // without a boundary, the first part fails
	parts := multipart.NewReader(bytes.NewReader(content), parameters["boundary"])
	for {
		part, err := parts.NextPart()
		if err == io.EOF { // a wrapped EOF means that the closing boundary is missing
			return nil
		}
		if err != nil {
			return MalformedError(MultipartForm)
		}
		value, _ := io.ReadAll(part) // a cut part gives what it has
		visit(Field{Name: part.FormName(), Value: string(value), IsFile: part.FileName() != ""})
	}
}

// FormValue returns the first value of a field that is not a file. It is an
// error if there is none before a malformed part, which a back end may get past.
func FormValue(contentType string, content []byte, name string) (string, error) {
	var value string
	found := false
	err := EachField(contentType, content, func(field Field) {
		if !found && field.Name == name && !field.IsFile {
			value = field.Value
			found = true
		}
	})
	if found {
		return value, nil
	}
	return "", err
}

// unescape keeps a malformed escape as it stands, as most back ends do.
func unescape(s string) string {
	s = strings.ReplaceAll(s, "+", " ")
	if plain, err := url.PathUnescape(s); err == nil {
		return plain
	}
	return s
}
