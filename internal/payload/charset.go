package payload

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxExpansion is how many bytes of UTF-8 one byte of another charset can become.
const MaxExpansion = 3

// MediaType returns the type in a Content-Type, in lower case. Unlike
// mime.ParseMediaType, and like most back ends, it overlooks bad parameters.
func MediaType(contentType string) string {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// Charset returns the charset of a JSON text or a URL-encoded form, or nil to
// read it as UTF-8. The bytes count for more than the label, which is often wrong.
func Charset(contentType string, content []byte) (encoding.Encoding, error) {
	if wide := detectWide(content); wide != nil {
		return wide, nil
	}
	_, parameters, _ := strings.Cut(contentType, ";")
	var declared string
	for parameter := range strings.SplitSeq(strings.ToLower(parameters), ";") {
		name, value, _ := strings.Cut(parameter, "=")
		if strings.TrimSpace(name) != "charset" {
			continue
		}
		declared = strings.Trim(value, "\" \t")
		if isUTF7(declared) && bytes.ContainsAny(content, "+&") { // these begin its escapes, which can hide quotes
			return nil, UnsupportedError("The charset UTF-7 is not accepted; use UTF-8")
		}
	}
	// detectWide has ruled UTF-16 and UTF-32 out.
	if declared == "" || strings.HasPrefix(declared, "utf") || utf8.Valid(content) {
		return nil, nil
	}
	charset, _ := ianaindex.IANA.Encoding(declared) // nil if it is unknown
	return charset, nil
}

func isUTF7(label string) bool {
	return strings.Contains(label, "utf-7") || strings.Contains(label, "utf7")
}

// detectWide knows UTF-16 and UTF-32 by a byte order mark, or by the zeros in a
// first character that is ASCII, as many JSON parsers do.
func detectWide(content []byte) encoding.Encoding {
	if len(content) < 4 {
		return nil
	}
	start := string(content[:4])
	switch {
	case start[:2] == "\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case start[1:] == "\x00\x00\x00", start == "\xff\xfe\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case start[0] == 0, start[:2] == "\xfe\xff":
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case start[1] == 0, start[:2] == "\xff\xfe":
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	default:
		return nil
	}
}

// ToUTF8 converts content from a charset, which may be nil, and drops a byte order mark.
func ToUTF8(content []byte, charset encoding.Encoding) []byte {
	if charset != nil {
		content, _ = charset.NewDecoder().Bytes(content) // a decoder replaces what it cannot read
	}
	return bytes.TrimPrefix(content, []byte("\ufeff"))
}
