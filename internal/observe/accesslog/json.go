package accesslog

import (
	"strconv"
	"time"
	"unicode/utf8"
)

// These append JSON values exactly as encoding/json writes them, but with no
// reflection and no allocation.

// isPlain marks the bytes that stand for themselves in a string.
var isPlain = func() (plain [256]bool) {
	for b := byte(' '); b < utf8.RuneSelf; b++ {
		plain[b] = b != '"' && b != '\\' && b != '<' && b != '>' && b != '&'
	}
	return plain
}()

var shortEscapes = map[rune]string{'"': `\"`, '\\': `\\`, '\b': `\b`, '\f': `\f`, '\n': `\n`, '\r': `\r`, '\t': `\t`}

func appendString(b []byte, text string) []byte {
	b = append(b, '"')
	b = appendEscaped(b, text)
	return append(b, '"')
}

func appendEscaped(b []byte, text string) []byte {
	for i := range len(text) {
		if !isPlain[text[i]] {
			b = append(b, text[:i]...)
			return appendRunes(b, text[i:])
		}
	}
	return append(b, text...)
}

func appendRunes(b []byte, text string) []byte {
	const hex = "0123456789abcdef"
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		isInvalid := r == utf8.RuneError && size == 1
		switch {
		case isPlain[text[0]], r >= utf8.RuneSelf && !isInvalid && r != '\u2028' && r != '\u2029':
			b = append(b, text[:size]...)
		case shortEscapes[r] != "":
			b = append(b, shortEscapes[r]...)
		default:
			b = append(b, '\\', 'u', hex[r>>12], hex[r>>8&15], hex[r>>4&15], hex[r&15])
		}
		text = text[size:]
	}
	return b
}

// appendMilliseconds keeps whole microseconds.
func appendMilliseconds(b []byte, d time.Duration) []byte {
	micros := max(d.Microseconds(), 0)
	b = strconv.AppendInt(b, micros/1000, 10)
	return appendFraction(b, uint32(micros%1000), 3)
}

// appendFraction appends so many decimal places, less any zeros at their end.
func appendFraction(b []byte, fraction uint32, places int) []byte {
	if fraction == 0 {
		return b
	}
	for fraction%10 == 0 {
		fraction /= 10
		places--
	}
	b = append(b, ".000000000"[:1+places]...)
	for i := len(b) - 1; fraction > 0; i-- {
		b[i] += byte(fraction % 10)
		fraction /= 10
	}
	return b
}
