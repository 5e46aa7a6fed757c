package route

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
)

// plain says whether the path is its own canonical form, which most are.
func plain(path string) bool {
	for i := range len(path) {
		switch c := path[i]; {
		case c == '/':
			if i+1 == len(path) && i > 0 || i+1 < len(path) && (path[i+1] == '/' || path[i+1] == '.') {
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
	trailing := false
	for part := range strings.SplitSeq(path, "/") {
		trailing = true
		switch Unescape(part) {
		case "", ".":
		case "..":
			kept = kept[:max(0, len(kept)-1)]
		default:
			kept, trailing = append(kept, part), false
		}
	}
	if trailing && len(kept) > 0 {
		kept = append(kept, "")
	}
	return "/" + strings.Join(kept, "/")
}

// canonical returns the form of a clean path that the router holds.
func canonical(path string) string {
	parts := strings.Split(strings.Trim(path, "/"), "/")
	for i, part := range parts {
		parts[i] = fold(Unescape(part))
	}
	return "/" + strings.Join(parts, "/")
}

// fold gives all cases of a decoded segment one spelling, and hides the bytes
// that mean something to chi.
func fold(segment string) string { return hide.Replace(strings.ToLower(strings.ToUpper(segment))) }

var hide = strings.NewReplacer("%", "%25", "/", "%2f", "*", "%2a", "{", "%7b", "}", "%7d")

var slashes = strings.NewReplacer("%2F", "/", "%2f", "/", "%5C", "/", "%5c", "/", `\`, "/")

// Loosest returns one spelling for all the paths that any common back end takes
// for the same, as the key of a limit.
func Loosest(path string) string {
	if plain(path) {
		return path
	}
	return strings.ToLower(strings.ToUpper(cmp.Or(strings.TrimSuffix(clean(withoutParameters(slashes.Replace(path))), "/"), "/")))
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

// climbs says whether a path has a segment that leads up.
func climbs(path string) bool {
	return slices.ContainsFunc(strings.Split(path, "/"), func(part string) bool { return Unescape(part) == ".." })
}

// looseReadings returns a path as lenient back ends read it: without
// parameters, and then also with encoded slashes and backslashes dividing the
// segments after the first few.
func looseReadings(path string, intact int) [2]string {
	parts := strings.SplitAfterN(path, "/", intact+2)
	if last := len(parts) - 1; last > intact {
		parts[last] = slashes.Replace(parts[last])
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
