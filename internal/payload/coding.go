// Package payload reads a request's body as a back end would: it undoes content
// codings and charsets, and finds JSON members and form fields. Keys, helpers
// and validation all use it, so that they cannot disagree.
package payload

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/words"
)

// maxCodings bounds the work that one body can ask for.
const maxCodings = 3

// MaxRatio is the most bytes that one byte of any coding can stand for.
const MaxRatio = 1032

// ErrTooLarge is the error for a body that expands past its limit.
var ErrTooLarge = errors.New("the decoded body is too large")

// UnsupportedError tells a client that its coding or charset cannot be read.
type UnsupportedError string

func (e UnsupportedError) Error() string { return string(e) }

// MalformedError names the format that a body claims and does not have.
type MalformedError string

func (e MalformedError) Error() string { return "the body is not valid " + string(e) }

// Coding is a content coding.
type Coding string

// The codings that can be undone.
const (
	Gzip    Coding = "gzip"
	Deflate Coding = "deflate"
)

// Codings reads the lines of Content-Encoding, and returns the codings in the
// order in which they must be undone.
func Codings(lines []string) ([]Coding, error) {
	var codings []Coding
	for name := range strings.SplitSeq(strings.Join(lines, ","), ",") {
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "", "identity":
		case "gzip", "x-gzip":
			codings = append(codings, Gzip)
		case "deflate":
			codings = append(codings, Deflate)
		default:
			name = words.Clip(strings.TrimSpace(name))
			return nil, UnsupportedError(fmt.Sprintf("Content-Encoding %s is not accepted; use gzip, deflate or none", name))
		}
	}
	if len(codings) > maxCodings {
		return nil, UnsupportedError(fmt.Sprintf("Content-Encoding has %d codings; use at most %d", len(codings), maxCodings))
	}
	slices.Reverse(codings)
	return codings, nil
}

// Decode undoes the coding. Bytes after the end of the stream are an error,
// since back ends differ on them.
func (c Coding) Decode(encoded []byte, limit int64) ([]byte, error) {
	source := bytes.NewReader(encoded)
	reader, err := c.newReader(source, encoded)
	if err != nil {
		return nil, MalformedError(c)
	}
	decoded, err := io.ReadAll(io.LimitReader(reader, limit))
	if err != nil {
		return nil, MalformedError(c)
	}
	_, err = io.ReadFull(reader, make([]byte, 1))
	if err == nil {
		return nil, ErrTooLarge
	}
	if !errors.Is(err, io.EOF) || source.Len() > 0 {
		return nil, MalformedError(c)
	}
	return decoded, nil
}

// SizeHint guesses the decoded size without decoding. A client can make it wrong.
func (c Coding) SizeHint(encoded []byte) int64 {
	size := int64(len(encoded))
	if c == Gzip && size >= 4 { // a member ends with its size
		return max(size, int64(binary.LittleEndian.Uint32(encoded[size-4:])))
	}
	return size
}

func (c Coding) newReader(source io.Reader, encoded []byte) (io.Reader, error) {
	switch {
	case c == Gzip:
		return gzip.NewReader(source)
	case hasZlibHeader(encoded):
		return zlib.NewReader(source)
	default: // some clients leave the zlib wrapper out
		return flate.NewReader(source), nil
	}
}

// hasZlibHeader applies the checks of RFC 1950, section 2.2.
func hasZlibHeader(data []byte) bool {
	if len(data) < 2 {
		return false
	}
	method := data[0] & 0x0f
	window := data[0] >> 4
	header := int(data[0])<<8 | int(data[1])
	return method == 8 && window <= 7 && header%31 == 0
}
