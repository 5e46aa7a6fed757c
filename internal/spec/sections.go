package spec

import (
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// section is definitions or responses, the two parts of the normalised document
// that a $ref may point into. A target that lies anywhere else, such as in
// another file, is given a name there. So the document is self-contained, and
// a cycle stays a cycle of references.
type section struct {
	key     string
	names   map[*tree.Node]string
	taken   map[string]bool
	inlined map[*tree.Node]bool
	pending []tree.Entry // named, and not yet written
}

var (
	pointerEscaper = strings.NewReplacer("~", "~0", "/", "~1")
	notInName      = regexp.MustCompile(`[^\w.-]+`)
)

func newSection(key string, declared *tree.Node) *section {
	s := &section{
		key:     key,
		names:   map[*tree.Node]string{},
		taken:   map[string]bool{},
		inlined: map[*tree.Node]bool{},
	}
	for _, e := range declared.Pairs() {
		s.add(e.Key, e.Value)
	}
	return s
}

func (s *section) add(name string, n *tree.Node) {
	s.taken[name] = true
	if !n.Is(tree.Map) {
		return
	}
	if _, named := s.names[n]; !named {
		s.names[n] = name
	}
	s.pending = append(s.pending, tree.Entry{Key: name, Value: n})
}

// reference returns the $ref of target. If it has no name yet, it gets one like hint.
func (s *section) reference(target *tree.Node, hint string) string {
	if _, named := s.names[target]; !named {
		name := notInName.ReplaceAllString(hint, "_")
		for s.taken[name] {
			name += "-" + strconv.Itoa(len(s.taken))
		}
		s.add(name, target)
	}
	return "#/" + s.key + "/" + url.PathEscape(pointerEscaper.Replace(s.names[target]))
}

// referable writes a schema or a response. One that is repeated or lies deep
// becomes a reference, or aliases of aliases would multiply.
func (w *normaliser) referable(n *tree.Node, kind valueType) jsonObject {
	s := w.sections[kind]
	_, named := s.names[n]
	isRepeated := named || s.inlined[n]
	if n.Is(tree.Map) && hasNestedValues(n) && (isRepeated || w.nesting >= maxNesting) {
		return jsonObject{"$ref": s.reference(n, "shared")}
	}
	s.inlined[n] = true
	return w.objectWithReference(n, kind)
}

// objectWithReference points n's $ref into the section. A broken one is left out.
func (w *normaliser) objectWithReference(n *tree.Node, kind valueType) jsonObject {
	s := w.sections[kind]
	object := w.object(n, kind)
	ref := n.Get("$ref")
	if !ref.IsScalar() {
		return object
	}
	if end, err := w.refs.follow(n, s.key); err != nil || !end.Is(tree.Map) {
		return object
	}
	target, _ := w.refs.resolve(ref, s.key) // the whole chain was checked above
	object["$ref"] = s.reference(target, path.Base(ref.Text))
	return object
}

// section writes every named object of the kind, those that gain a name meanwhile included.
func (w *normaliser) section(kind valueType) jsonObject {
	s := w.sections[kind]
	objects := jsonObject{}
	for len(s.pending) > 0 {
		e := s.pending[0]
		s.pending = s.pending[1:]
		if s.names[e.Value] == e.Key {
			objects[e.Key] = w.objectWithReference(e.Value, kind)
		} else { // an alias of another entry
			objects[e.Key] = jsonObject{"$ref": s.reference(e.Value, e.Key)}
		}
	}
	return objects
}
