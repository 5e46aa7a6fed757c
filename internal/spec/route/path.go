package route

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
)

// isCanonical says whether the path is its own canonical form and has only one
// reading, as most have. It may say no to one that is.
func isCanonical(path string) bool {
	last := len(path) - 1
	for i := range len(path) {
		c := path[i]
		switch {
		case c == '/':
			if i == last {
				return i == 0 // only the root ends in a slash
			}
			if next := path[i+1]; next == '/' || next == '.' {
				return false
			}
		case 'A' <= c && c <= 'Z', c >= 0x80, c == '%', c == ';', c == '#', c == '\\', c == '*', c == '{', c == '}':
			return false
		}
	}
	return true
}

// clean resolves dot segments, in any encoding, and joins doubled slashes. It
// keeps letter case, other encodings and a trailing slash.
func clean(path string) string {
	var kept []string
	trailingSlash := false
	for part := range strings.SplitSeq(path, "/") {
		trailingSlash = true
		switch Unescape(part) {
		case "", ".":
		case "..":
			kept = kept[:max(0, len(kept)-1)]
		default:
			kept = append(kept, part)
			trailingSlash = false
		}
	}
	if trailingSlash && len(kept) > 0 {
		kept = append(kept, "")
	}
	return "/" + strings.Join(kept, "/")
}

// canonical returns the form of a clean path that the router holds.
func canonical(path string) string {
	parts := strings.Split(strings.Trim(path, "/"), "/")
	for i, part := range parts {
		parts[i] = canonicalSegment(Unescape(part))
	}
	return "/" + strings.Join(parts, "/")
}

// canonicalSegment gives all cases of a decoded segment one spelling, and escapes
// the bytes that mean something to chi.
func canonicalSegment(segment string) string { return chiEscaper.Replace(foldCase(segment)) }

// foldCase goes through upper case, so that letters with two lower-case forms get one.
func foldCase(s string) string { return strings.ToLower(strings.ToUpper(s)) }

var chiEscaper = strings.NewReplacer("%", "%25", "/", "%2f", "*", "%2a", "{", "%7b", "}", "%7d")

// slashDecoder turns all that some back end takes for a slash into one.
var slashDecoder = strings.NewReplacer("%2F", "/", "%2f", "/", "%5C", "/", "%5c", "/", `\`, "/")

// Fold returns one spelling for all the paths that any common back end takes
// for the same, as the key of a limit.
func Fold(path string) string {
	if isCanonical(path) {
		return path
	}
	path = clean(lenientReading(path))
	path = strings.TrimSuffix(path, "/")
	return foldCase(cmp.Or(path, "/"))
}

// lenientReading returns a path as the most lenient back end reads it.
func lenientReading(path string) string {
	return withoutParameters(slashDecoder.Replace(path))
}

// withoutParameters drops what follows a #, and what follows a semicolon in each segment.
func withoutParameters(path string) string {
	path, _, _ = strings.Cut(path, "#")
	parts := strings.Split(path, "/")
	for i := range parts {
		parts[i], _, _ = strings.Cut(parts[i], ";")
	}
	return strings.Join(parts, "/")
}

// hasParentSegment says whether a path has a .. segment, in any encoding.
func hasParentSegment(path string) bool {
	return slices.ContainsFunc(strings.Split(path, "/"), func(part string) bool { return Unescape(part) == ".." })
}

// alternativeReadings returns a path as lenient back ends read it: without
// parameters, and then also with encoded slashes and backslashes dividing the
// segments after the first keepSegments.
func alternativeReadings(path string, keepSegments int) [2]string {
	parts := strings.SplitAfterN(path, "/", keepSegments+2)
	if last := len(parts) - 1; last > keepSegments {
		parts[last] = slashDecoder.Replace(parts[last])
	}
	return [2]string{withoutParameters(path), withoutParameters(strings.Join(parts, ""))}
}

// Unescape decodes percent-escapes. Text with a malformed one stays as it is.
func Unescape(s string) string {
	if decoded, err := url.PathUnescape(s); err == nil {
		return decoded
	}
	return s
}

// Encode returns a declared path as a URL holds it, without doubled or trailing
// slashes. The root is empty.
func Encode(path string) string {
	var encoded strings.Builder
	for _, part := range splitSegments(path) {
		encoded.WriteString("/" + url.PathEscape(Unescape(part)))
	}
	return encoded.String()
}
