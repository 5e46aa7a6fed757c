package spec

import (
	"net/url"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// maxSchemaID bounds the URL that nested relative $ids add up to.
const maxSchemaID = 2048

// anchorIndex has the schemas of one file that name themselves, with $id or $anchor.
type anchorIndex struct {
	targets map[string]*tree.Node   // by URL; an anchor is the fragment
	bases   map[*tree.Node]*url.URL // what each $ref's value is relative to
}

// anchorsOf indexes a file when a reference first needs it.
func (r *resolver) anchorsOf(file string) *anchorIndex {
	root := r.files[file].node
	if index := r.anchors[root]; index != nil {
		return index
	}
	index := &anchorIndex{targets: map[string]*tree.Node{}, bases: map[*tree.Node]*url.URL{}}
	index.add(root, &url.URL{Scheme: "file", Path: "/"}, map[*tree.Node]bool{})
	r.anchors[root] = index
	return index
}

// resolveByID reads a reference as JSON Schema 2020-12 does, within its own file. It
// returns nil if no schema there has that name.
func (r *resolver) resolveByID(ref *tree.Node) *tree.Node {
	index := r.anchorsOf(ref.Pos.File)
	base := index.bases[ref]
	if base == nil {
		return nil
	}
	resource, fragment, _ := strings.Cut(strings.TrimSpace(ref.Text), "#")
	target, err := base.Parse(resource)
	if err != nil {
		return nil
	}
	if fragment != "" && !strings.HasPrefix(fragment, "/") {
		return index.targets[target.String()+"#"+fragment]
	}
	node, _ := followPointer(index.targets[target.String()], fragment)
	return node
}

func (index *anchorIndex) add(n *tree.Node, base *url.URL, seen map[*tree.Node]bool) {
	if n.IsEmpty() || n.IsScalar() || seen[n] {
		return
	}
	seen[n] = true
	if id := strings.TrimSuffix(n.Get("$id").Str(), "#"); id != "" {
		if own, err := base.Parse(id); err == nil && len(own.String()) <= maxSchemaID {
			base = own
			index.targets[own.String()] = n
		}
	}
	if anchor := n.Get("$anchor").Str(); anchor != "" {
		index.targets[base.String()+"#"+anchor] = n
	}
	if ref := n.Get("$ref"); ref.IsScalar() {
		index.bases[ref] = base
	}
	for _, item := range n.Items {
		index.add(item, base, seen)
	}
	for _, e := range n.Entries {
		index.add(e.Value, base, seen)
	}
}
