package payload

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"strings"

	"github.com/sluice-gateway/sluice/internal/message"
)

// The media types of forms.
const (
	URLEncodedForm = "application/x-www-form-urlencoded"
	MultipartForm  = "multipart/form-data"
)

// IsForm says whether a media type is that of a form.
func IsForm(mediaType string) bool { return mediaType == URLEncodedForm || mediaType == MultipartForm }

// FormPairs returns the pairs of a URL-encoded form. Back ends split its bytes
// whatever its charset, so it is not converted, and a charset in which it would
// split elsewhere is an error.
func FormPairs(contentType string, content []byte) ([]byte, error) {
	const syntax = "a=%20&b=+"
	charset, err := Charset(contentType, content)
	if err != nil {
		return nil, err
	}
	if string(ToUTF8([]byte(syntax), charset)) != syntax {
		return nil, UnsupportedError("A form in a charset that does not extend ASCII is not accepted; use UTF-8")
	}
	return ToUTF8(content, nil), nil
}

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
				visit(Field{Name: message.Unescape(name), Value: message.Unescape(value)})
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

// FormValue returns the first value of a field that is not a file, and whether a
// later one differs from it. It is an error if there is none before a malformed
// part, which a back end may get past.
func FormValue(contentType string, content []byte, name string) (value string, differs bool, err error) {
	found := false
	err = EachField(contentType, content, func(field Field) {
		switch {
		case field.Name != name || field.IsFile:
		case !found:
			value = field.Value
			found = true
		case field.Value != value:
			differs = true
		}
	})
	if found {
		return value, differs, nil
	}
	return "", false, err
}
