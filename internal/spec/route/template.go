package route

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Template is a parsed Swagger path, such as /files/{name}.json.
type Template struct {
	text     string // as declared, without doubled or trailing slashes
	segments []segment
	names    []string
}

// segment is the text between two slashes: literals with a parameter between
// each two of them.
type segment struct {
	literals []string
	names    []string
	mixed    *regexp.Regexp // captures the parameters, unless it is one parameter or none
}

// Parse reads a path template. The error says what the fix is.
func Parse(path string) (*Template, error) {
	if strings.ContainsAny(path, "?#") {
		return nil, errors.New("a path cannot hold ? or #; declare query parameters under parameters")
	}
	t := &Template{}
	for part := range strings.SplitSeq(path, "/") {
		if part == "" {
			continue
		}
		if part == "." || part == ".." {
			return nil, errors.New("a path cannot hold a dot segment; remove it")
		}
		s, err := parseSegment(part)
		if err != nil {
			return nil, err
		}
		for _, name := range s.names {
			if slices.Contains(t.names, name) {
				return nil, fmt.Errorf("the parameter {%s} is there twice; rename one", name)
			}
			t.names = append(t.names, name)
		}
		t.segments, t.text = append(t.segments, s), t.text+"/"+part
		if len(t.segments) > maxSegments || len(t.text) > maxTemplate {
			return nil, fmt.Errorf("a path may have %d segments and %d bytes; shorten it", maxSegments, maxTemplate)
		}
	}
	if t.text == "" {
		t.text = "/"
	}
	return t, nil
}

const maxSegments, maxTemplate = 64, 2048

func parseSegment(part string) (segment, error) {
	var s segment
	for {
		literal, rest, opens := strings.Cut(part, "{")
		name, after, closes := strings.Cut(rest, "}")
		if strings.Contains(literal, "}") || opens && (!closes || name == "" || strings.Contains(name, "{")) {
			return s, errors.New("its braces do not pair up; write each parameter as {name}")
		}
		s.literals = append(s.literals, strings.ToValidUTF8(Unescape(literal), "\ufffd"))
		if !opens {
			break
		}
		s.names, part = append(s.names, name), after
	}
	if len(s.names) > 1 || len(s.names) == 1 && s.weight() > 0 {
		quoted := make([]string, len(s.literals))
		for i, literal := range s.literals {
			quoted[i] = regexp.QuoteMeta(literal)
		}
		s.mixed = regexp.MustCompile(`(?is)^` + strings.Join(quoted, `(.+)`) + `$`)
	}
	return s, nil
}

// weight is the length of the segment's fixed text.
func (s segment) weight() int { return len(strings.Join(s.literals, "")) }

// pattern returns the segment for chi. Parameters have names by position, so
// that templates that differ only in their names have one pattern. A mixed
// segment is one regular expression, since chi's own form stops at the first
// byte of the text that follows a parameter.
func (s segment) pattern(position int) string {
	switch {
	case len(s.names) == 0:
		return fold(s.literals[0])
	case s.mixed == nil:
		return fmt.Sprintf("{p%d}", position)
	}
	quoted := make([]string, len(s.literals))
	for i, literal := range s.literals {
		quoted[i] = regexp.QuoteMeta(fold(literal))
	}
	return fmt.Sprintf("{p%d:^(?s:%s)$}", position, strings.Join(quoted, `.+`))
}

// String returns the template in a regular spelling.
func (t *Template) String() string { return t.text }

// Names lists the parameters.
func (t *Template) Names() []string { return t.names }

// Shape is equal for two templates exactly if they match the same requests.
func (t *Template) Shape() string {
	var shape strings.Builder
	for i, s := range t.segments {
		shape.WriteString("/" + s.pattern(i))
	}
	if shape.Len() == 0 {
		return "/"
	}
	return shape.String()
}

// values returns the parameters in one decoded segment of a request.
func (s segment) values(decoded string) []string {
	if s.mixed == nil {
		return []string{decoded}
	}
	if found := s.mixed.FindStringSubmatch(decoded); found != nil {
		return found[1:]
	}
	return make([]string, len(s.names))
}

// Param returns a parameter's decoded value in a path that matched.
func (t *Template) Param(path, name string) (string, bool) {
	parts := strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
	for i, s := range t.segments {
		if j := slices.Index(s.names, name); j >= 0 && i < len(parts) {
			return s.values(Unescape(parts[i]))[j], true
		}
	}
	return "", false
}

// Normal returns one spelling for all the paths that mean the same as a path
// that matched: the template's fixed parts as declared, and the rest decoded
// but for slashes and per cent signs.
func (t *Template) Normal(path string) string {
	if len(t.names) == 0 && path == t.text {
		return path
	}
	var normal strings.Builder
	for i, part := range strings.FieldsFunc(path, func(r rune) bool { return r == '/' }) {
		normal.WriteByte('/')
		if i >= len(t.segments) {
			normal.WriteString(keepInside.Replace(Unescape(part)))
			continue
		}
		s := t.segments[i]
		normal.WriteString(keepInside.Replace(s.literals[0]))
		if len(s.names) > 0 {
			for j, value := range s.values(Unescape(part)) {
				normal.WriteString(keepInside.Replace(value + s.literals[j+1]))
			}
		}
	}
	if normal.Len() == 0 {
		return "/"
	}
	return normal.String()
}

var keepInside = strings.NewReplacer("%", "%25", "/", "%2F", "?", "%3F")
