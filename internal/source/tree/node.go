// Package tree reads YAML and JSON into one tree that knows its lines.
//
// This is the step that normalises a file: encodings, anchors, merge keys,
// repeated keys and stray commas are all gone from the tree that it returns.
package tree

import (
	"encoding/json"
	"math"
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
	Text    string   // of a scalar, as written
	Items   []*Node  // of a list
	Entries []Entry  // of a map, in the order written
	Repeats []Repeat // keys that the map had more than once
	index   map[string]int
}

// Entry is a key of a map, and its value.
type Entry struct {
	Key   string
	Pos   problem.Pos
	Value *Node
}

// Repeat is a key that was written twice. The map holds the last value.
type Repeat struct {
	Key         string
	First, Last problem.Pos
}

// Text returns a string node.
func Text(pos problem.Pos, text string) *Node { return &Node{Kind: String, Pos: pos, Text: text} }

// NewMap returns an empty map.
func NewMap(pos problem.Pos) *Node { return &Node{Kind: Map, Pos: pos} }

// Is says whether n is of the kind.
func (n *Node) Is(kind Kind) bool { return n == nil && kind == Null || n != nil && n.Kind == kind }

// IsScalar says whether n is a string, a number or a boolean.
func (n *Node) IsScalar() bool { return n.Is(String) || n.Is(Number) || n.Is(Bool) }

// IsEmpty says whether n is null, {} or [].
func (n *Node) IsEmpty() bool { return n == nil || !n.IsScalar() && len(n.Items)+len(n.Entries) == 0 }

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

// Truth reads true or false, quoted or not, and YAML 1.1's words for them.
func (n *Node) Truth() (value, ok bool) {
	switch strings.ToLower(strings.TrimSpace(n.Str())) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	}
	return false, false
}

// Plain returns a scalar's text, with a whole number such as 1e3 or 10.0 in
// plain digits.
func (n *Node) Plain() string {
	if n.Is(Number) && strings.ContainsAny(n.Text, "._eE") {
		f, err := strconv.ParseFloat(strings.ReplaceAll(n.Text, "_", ""), 64)
		if err == nil && f == math.Trunc(f) && math.Abs(f) < 1<<53 {
			return strconv.FormatInt(int64(f), 10)
		}
	}
	return n.Str()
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

func (n *Node) position(key string) int {
	if n == nil {
		return -1
	}
	if n.index != nil {
		return n.index[key] - 1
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
	if i := n.position(key); i >= 0 {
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
	if i := n.position(e.Key); i >= 0 {
		n.Repeats = append(n.Repeats, Repeat{e.Key, n.Entries[i].Pos, e.Pos})
		n.Entries[i] = e
		return
	}
	n.Entries = append(n.Entries, e)
	const searched = 12 // a larger map gets an index
	if n.index != nil {
		n.index[e.Key] = len(n.Entries)
	} else if len(n.Entries) > searched {
		n.index = make(map[string]int, 2*searched)
		for i, e := range n.Entries {
			n.index[e.Key] = i + 1
		}
	}
}

// Value returns n as encoding/json would decode it, with json.Number.
func (n *Node) Value() any {
	switch {
	case n.Is(Null):
		return nil
	case n.Kind == Bool:
		truth, _ := n.Truth()
		return truth
	case n.Kind == Number:
		if number, ok := n.JSONNumber(); ok {
			return number
		}
	case n.Kind == List:
		items := make([]any, len(n.Items))
		for i, item := range n.Items {
			items[i] = item.Value()
		}
		return items
	case n.Kind == Map:
		members := make(map[string]any, len(n.Entries))
		for _, e := range n.Entries {
			members[e.Key] = e.Value.Value()
		}
		return members
	}
	return n.Text
}

// JSONNumber reads a finite number, quoted or not.
func (n *Node) JSONNumber() (json.Number, bool) {
	text := strings.TrimSpace(n.Plain())
	f, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsInf(f, 0) || math.IsNaN(f) {
		return "", false
	}
	if strings.ContainsAny(text, "eE") || !json.Valid([]byte(text)) {
		text = strconv.FormatFloat(f, 'g', -1, 64)
	}
	return json.Number(text), true
}

// Walk calls visit once for each map and list at or below n, until visit
// returns false for it.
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
