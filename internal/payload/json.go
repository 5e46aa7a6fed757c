package payload

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// LooksLikeJSON says whether a text begins as an object or an array does. Many
// back ends parse such a body whatever its media type.
func LooksLikeJSON(text []byte) bool {
	text = bytes.TrimSpace(text)
	return bytes.HasPrefix(text, []byte("{")) || bytes.HasPrefix(text, []byte("["))
}

// FirstJSON returns the JSON value that a text begins with, or nil.
func FirstJSON(text []byte) []byte {
	if json.Valid(text) {
		return text
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	if decoder.Decode(new(json.RawMessage)) != nil {
		return nil
	}
	return text[:decoder.InputOffset()]
}

// JSONMember follows a dotted path of member names and array indexes through
// valid JSON. Of two members with one name the last counts, as it does for most
// back ends. It builds a tree of the value that it finds, and of nothing else.
func JSONMember(document []byte, path string) string {
	node := gjson.ParseBytes(document)
	for step := range strings.SplitSeq(path, ".") {
		node = child(node, step)
	}
	decoder := json.NewDecoder(strings.NewReader(node.Raw))
	decoder.UseNumber()
	var value any
	if decoder.Decode(&value) != nil || value == nil {
		return ""
	}
	if text, ok := value.(string); ok {
		return text
	}
	canonical, _ := json.Marshal(value) // it was decoded from JSON
	return string(canonical)
}

func child(parent gjson.Result, step string) gjson.Result {
	var found gjson.Result
	if parent.IsObject() {
		parent.ForEach(func(name, member gjson.Result) bool {
			if name.Str == step {
				found = member
			}
			return true
		})
		return found
	}
	if index, err := strconv.Atoi(step); err == nil && index >= 0 && parent.IsArray() {
		return parent.Get(strconv.Itoa(index))
	}
	return found
}

// The bytes that encoding/json allocates for the parts of a tree.
const (
	valueBytes  = 56  // its place in a slice that grows, and its header
	memberBytes = 64  // its slot in a map that grows
	objectBytes = 288 // the first slots of a map that is not empty
	textCopies  = 4   // the decoder's buffer as it grows, and the strings
)

// TreeSize estimates from above the memory that a JSON text takes once parsed.
func TreeSize(text []byte) int64 {
	count := func(c byte) int64 { return int64(bytes.Count(text, []byte{c})) }
	objects := count('{')
	members := count(':')
	values := count(',') + count('[') + objects
	return values*valueBytes + members*memberBytes + min(objects, members)*objectBytes + int64(len(text))*textCopies
}
