package route

import (
	"net/url"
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
		switch unescape(part) {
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
		parts[i] = fold(unescape(part))
	}
	return "/" + strings.Join(parts, "/")
}

// fold gives all cases of a decoded segment one spelling, and hides the bytes
// that mean something to chi.
func fold(segment string) string { return hide.Replace(strings.ToLower(strings.ToUpper(segment))) }

var hide = strings.NewReplacer("%", "%25", "/", "%2f", "*", "%2a", "{", "%7b", "}", "%7d")

var slashes = strings.NewReplacer("%2F", "/", "%2f", "/", "%5C", "/", "%5c", "/", `\`, "/")

// loosen reads a path as the most lenient back ends do: encoded slashes and
// backslashes divide segments, and what follows a semicolon or a # is dropped.
// dotted says that this brings dot segments to light.
func loosen(path string) (loose string, dotted bool) {
	path, _, _ = strings.Cut(path, "#")
	parts := strings.Split(slashes.Replace(path), "/")
	for i := range parts {
		parts[i], _, _ = strings.Cut(parts[i], ";")
		dotted = dotted || unescape(parts[i]) == ".."
	}
	return clean(strings.Join(parts, "/")), dotted
}

func unescape(s string) string {
	if decoded, err := url.PathUnescape(s); err == nil {
		return decoded
	}
	return s
}
