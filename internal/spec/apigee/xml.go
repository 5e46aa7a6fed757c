package apigee

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/text"
)

const maxDepth = 32

type element struct {
	name       string
	pos        problem.Pos
	attributes []attribute
	text       []byte
	children   []*element
}

type attribute struct{ name, value string }

func (e *element) content() string { return strings.TrimSpace(string(e.text)) }

var declaration = regexp.MustCompile(`^\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']*)["']`)

// decode applies the declared encoding. A byte-order mark outranks it, and a
// declaration of Unicode that is readable as ASCII says nothing: editors
// change the bytes and leave the declaration.
func decode(data []byte) ([]byte, string) {
	if found := declaration.FindSubmatch(data); found != nil && text.Marked(data) == nil {
		name := string(found[1])
		if lower := strings.ToLower(name); !strings.HasPrefix(lower, "utf") && !strings.Contains(lower, "ascii") {
			from, err := htmlindex.Get(name)
			if err != nil {
				from, _ = ianaindex.IANA.Encoding(name)
			}
			if from == nil {
				return nil, name
			}
			data, _ = from.NewDecoder().Bytes(data) // it replaces what it cannot read
		}
	}
	return text.Decode(data), ""
}

func parse(file string, data []byte) (*element, *problem.Problem) {
	pos := problem.Pos{File: file, Line: 1}
	fail := func(format string, args ...any) (*element, *problem.Problem) {
		return nil, new(problem.At(pos, format, args...))
	}
	data, unknown := decode(data)
	if unknown != "" {
		return fail("the encoding %q is unknown; save the file as UTF-8", unknown)
	}
	decoder := xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	open := []*element{{}}
	for {
		pos.Line, _ = decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			pos.Line, err = syntax.Line, errors.New(syntax.Msg)
		}
		if err != nil {
			return fail("ErrorLoadingProperties: Error loading rate limit properties from %s: %v; check the XML here", file, err)
		}
		parent := open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > maxDepth {
				return fail("nesting is deeper than the limit of %d levels; a <SpikeArrest> needs two", maxDepth)
			}
			e := &element{name: token.Name.Local, pos: pos}
			seen := map[string]bool{}
			for _, a := range token.Attr {
				if a.Name.Space != "" || a.Name.Local == "xmlns" {
					continue
				}
				if seen[strings.ToLower(a.Name.Local)] {
					return fail("<%s> has the attribute %s twice; keep one", e.name, a.Name.Local)
				}
				seen[strings.ToLower(a.Name.Local)] = true
				e.attributes = append(e.attributes, attribute{a.Name.Local, a.Value})
			}
			parent.children, open = append(parent.children, e), append(open, e)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			parent.text = append(parent.text, token...)
		}
	}
	switch roots := open[0].children; len(roots) {
	case 0:
		pos.Line = 1
		return fail("the file holds no XML element; it should hold one <SpikeArrest>")
	case 1:
		return roots[0], nil
	default:
		pos = roots[1].pos
		return fail("a second policy starts here; give each policy a file and a service of its own")
	}
}
