// Package text reads a user's file as UTF-8, however an editor saved it.
package text

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxSize is the size of the largest file that is read.
const MaxSize = 16 << 20

// ReadFile returns a file's bytes. The error does not repeat the name.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, Cause(err)
	}
	defer file.Close()
	return ReadAll(file)
}

// ReadAll reads up to MaxSize bytes, and fails if there are more.
func ReadAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if len(data) > MaxSize {
		return nil, fmt.Errorf("it is larger than the limit of %d MiB", MaxSize>>20)
	}
	return data, Cause(err)
}

// ReadAuthorities reads a file of certificates. The error names the file and the fix.
func ReadAuthorities(path string) (*x509.CertPool, []byte, error) {
	pem, err := ReadFile(path)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot read %s: %w; name a file relative to the spec", path, err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(Decode(pem)) {
		return nil, nil, fmt.Errorf("%s holds no certificate; give one in PEM form", path)
	}
	return pool, pem, nil
}

// Cause strips the operation and the path from a file error.
func Cause(err error) error {
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		return pathError.Err
	}
	return err
}

// DetectUnicode returns the Unicode encoding that data's first bytes show, or nil.
func DetectUnicode(data []byte) encoding.Encoding {
	startsWith := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case startsWith("\xff\xfe\x00\x00"), startsWith("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case startsWith("\xff\xfe"), startsWith("\xfe\xff"):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	// With no byte-order mark, the zero half of the first character shows the order.
	case len(data) > 1 && data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case len(data) > 1 && data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case startsWith("\xef\xbb\xbf"):
		return unicode.UTF8BOM
	}
	return nil
}

// Decode returns data as UTF-8 with line feeds.
func Decode(data []byte) []byte {
	if from := DetectUnicode(data); from != nil {
		data, _ = from.NewDecoder().Bytes(data) // these decoders replace what they cannot read
	} else if !utf8.Valid(data) {
		data = repairUTF8(data)
	}
	data = bytes.TrimLeft(data, "\ufeff")
	data = bytes.TrimRight(data, "\x1a\x00") // DOS's end-of-file mark, and padding
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	return data
}

// repairUTF8 takes each byte that is not UTF-8 for Windows-1252, so a stray one spoils no other.
func repairUTF8(data []byte) []byte {
	var repaired []byte
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
		}
		repaired = utf8.AppendRune(repaired, r)
		data = data[size:]
	}
	return repaired
}
