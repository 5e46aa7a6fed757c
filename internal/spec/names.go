package spec

import (
	"net/url"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// names is what the schemas of one file call themselves, with $id and $anchor.
type names struct {
	targets map[string]*tree.Node   // by URL; an anchor is the fragment
	bases   map[*tree.Node]*url.URL // what each $ref's value is relative to
}

// byName reads a reference as JSON Schema 2020-12 does, within its own file. It
// returns nil if no schema there has that name.
func (r *resolver) byName(ref *tree.Node) *tree.Node {
	root := r.files[ref.Pos.File].node
	index := r.names[root]
	if index == nil {
		index = &names{map[string]*tree.Node{}, map[*tree.Node]*url.URL{}}
		index.add(root, &url.URL{Scheme: "file", Path: "/"}, map[*tree.Node]bool{})
		r.names[root] = index
	}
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
	node, _ := descend(index.targets[target.String()], fragment)
	return node
}

func (index *names) add(n *tree.Node, base *url.URL, seen map[*tree.Node]bool) {
	if n.IsEmpty() || n.IsScalar() || seen[n] {
		return
	}
	seen[n] = true
	if id := strings.TrimSuffix(n.Get("$id").Str(), "#"); id != "" {
		if own, err := base.Parse(id); err == nil && len(own.String()) <= 2048 {
			base, index.targets[own.String()] = own, n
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
