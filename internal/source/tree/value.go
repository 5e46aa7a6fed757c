package tree

import (
	"encoding/json"
	"math"
	"strconv"
	"strings"
)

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

// IsTrue says whether Truth reads n as true.
func (n *Node) IsTrue() bool {
	value, _ := n.Truth()
	return value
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

// Value returns n as encoding/json would decode it, with json.Number.
func (n *Node) Value() any {
	switch {
	case n.Is(Null):
		return nil
	case n.Kind == Bool:
		return n.IsTrue()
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
