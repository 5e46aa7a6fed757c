// Package tree reads YAML and JSON into one tree that knows its lines.
//
// This is the step that normalises a file: encodings, anchors, merge keys,
// repeated keys and stray commas are all gone from the tree that it returns.
package tree

import (
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
)

// Kind is a node's type.
type Kind uint8

// The kinds of node.
const (
	Null Kind = iota
	String
	Number
	Bool
	List
	Map
)

// Node is one value. An alias is the same *Node as its anchor. The methods
// treat a nil *Node as null.
type Node struct {
	Kind    Kind
	Pos     problem.Pos
	Text    string         // of a scalar, as written
	Items   []*Node        // of a list
	Entries []Entry        // of a map, in the order written
	Repeats []Repeat       // keys that the map had more than once
	index   map[string]int // of Entries by key, once there are too many to search
}

// Entry is a key of a map, and its value.
type Entry struct {
	Key   string
	Pos   problem.Pos
	Value *Node
}

// Repeat is a key that was written twice. The map holds the last value.
type Repeat struct {
	Key   string
	First problem.Pos
	Last  problem.Pos
}

// Text returns a string node.
func Text(pos problem.Pos, text string) *Node { return &Node{Kind: String, Pos: pos, Text: text} }

// NewMap returns an empty map.
func NewMap(pos problem.Pos) *Node { return &Node{Kind: Map, Pos: pos} }

// Is says whether n is of the kind.
func (n *Node) Is(kind Kind) bool {
	if n == nil {
		return kind == Null
	}
	return n.Kind == kind
}

// IsScalar says whether n is a string, a number or a boolean.
func (n *Node) IsScalar() bool { return n.Is(String) || n.Is(Number) || n.Is(Bool) }

// IsEmpty says whether n is null, {} or [].
func (n *Node) IsEmpty() bool {
	if n == nil {
		return true
	}
	return !n.IsScalar() && len(n.Items) == 0 && len(n.Entries) == 0
}

// Str returns a scalar's text, or "".
func (n *Node) Str() string {
	if n == nil {
		return ""
	}
	return n.Text
}

// Pairs returns a map's entries, or nil.
func (n *Node) Pairs() []Entry {
	if n == nil {
		return nil
	}
	return n.Entries
}

// Elements returns a list's items, nothing for null, or else n alone.
func (n *Node) Elements() []*Node {
	switch {
	case n.Is(Null):
		return nil
	case n.Kind == List:
		return n.Items
	}
	return []*Node{n}
}

// Describe names n's type for a message.
func (n *Node) Describe() string {
	switch {
	case n.IsScalar():
		return strconv.Quote(n.Text)
	case n.Is(List):
		return "a list"
	case n.Is(Map):
		return "a map"
	}
	return "empty"
}

// indexOf returns where a key is in Entries, or -1.
func (n *Node) indexOf(key string) int {
	if n == nil {
		return -1
	}
	if n.index != nil {
		if i, found := n.index[key]; found {
			return i
		}
		return -1
	}
	for i := range n.Entries {
		if n.Entries[i].Key == key {
			return i
		}
	}
	return -1
}

// Get returns a key's value, or nil.
func (n *Node) Get(key string) *Node {
	if i := n.indexOf(key); i >= 0 {
		return n.Entries[i].Value
	}
	return nil
}

// Find returns the entry whose key matches in any letter case.
func (n *Node) Find(key string) (Entry, bool) {
	for _, e := range n.Pairs() {
		if strings.EqualFold(e.Key, key) {
			return e, true
		}
	}
	return Entry{}, false
}

// Fold is Get in any letter case.
func (n *Node) Fold(key string) *Node {
	e, _ := n.Find(key)
	return e.Value
}

// Set adds an entry to a map. If the key is there, it replaces the value and
// notes a Repeat.
func (n *Node) Set(e Entry) {
	if i := n.indexOf(e.Key); i >= 0 {
		n.Repeats = append(n.Repeats, Repeat{Key: e.Key, First: n.Entries[i].Pos, Last: e.Pos})
		n.Entries[i] = e
		return
	}
	n.Entries = append(n.Entries, e)
	const maxUnindexed = 12
	if n.index != nil {
		n.index[e.Key] = len(n.Entries) - 1
	} else if len(n.Entries) > maxUnindexed {
		n.index = make(map[string]int, 2*maxUnindexed)
		for i, e := range n.Entries {
			n.index[e.Key] = i
		}
	}
}

// Walk calls visit for each map and list at or below n that is not empty and not
// in seen, and adds it to seen. It skips the children of one for which visit returns false.
func (n *Node) Walk(seen map[*Node]bool, visit func(*Node) bool) {
	if n.IsEmpty() || n.IsScalar() || seen[n] {
		return
	}
	seen[n] = true
	if !visit(n) {
		return
	}
	for _, item := range n.Items {
		item.Walk(seen, visit)
	}
	for _, e := range n.Entries {
		e.Value.Walk(seen, visit)
	}
}
