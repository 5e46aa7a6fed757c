package tree

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strconv"

	"github.com/sluice-gateway/sluice/internal/source/problem"
)

// jsonReader builds a tree from encoding/json's tokens. A YAML parser would
// refuse some valid JSON, such as surrogate pairs and very long keys.
type jsonReader struct {
	*json.Decoder
	data   []byte
	pos    problem.Pos
	offset int64 // how far lines have been counted
}

func parseJSON(file string, data []byte) (*Node, error) {
	r := &jsonReader{
		Decoder: json.NewDecoder(bytes.NewReader(data)),
		data:    data,
		pos:     problem.Pos{File: file, Line: 1},
	}
	r.UseNumber()
	node, err := r.value(0)
	if err != nil {
		return nil, err
	}
	if _, err := r.Token(); !errors.Is(err, io.EOF) {
		return nil, problem.At(r.position(), "text follows the JSON document; remove it")
	}
	return node, nil
}

// position returns the line that the last token ended on.
func (r *jsonReader) position() problem.Pos {
	if now := r.InputOffset(); now > r.offset {
		r.pos.Line += bytes.Count(r.data[r.offset:now], []byte("\n"))
		r.offset = now
	}
	return r.pos
}

func (r *jsonReader) token() (json.Token, error) {
	token, err := r.Token()
	if err != nil {
		return nil, problem.At(r.position(), "this is not valid JSON: %v; check the commas, quotes and brackets here", err)
	}
	return token, nil
}

func (r *jsonReader) value(depth int) (*Node, error) {
	token, err := r.token()
	if err != nil {
		return nil, err
	}
	pos := r.position()
	if depth > MaxDepth {
		return nil, tooDeep(pos)
	}
	switch token := token.(type) {
	case string:
		return Text(pos, token), nil
	case json.Number:
		return &Node{Kind: Number, Pos: pos, Text: token.String()}, nil
	case bool:
		return &Node{Kind: Bool, Pos: pos, Text: strconv.FormatBool(token)}, nil
	case json.Delim:
		if token == '{' {
			return r.object(pos, depth)
		}
		return r.array(pos, depth)
	}
	return &Node{Kind: Null, Pos: pos}, nil
}

func (r *jsonReader) object(pos problem.Pos, depth int) (*Node, error) {
	object := NewMap(pos)
	for r.More() {
		key, err := r.value(depth + 1)
		if err != nil {
			return nil, err
		}
		value, err := r.value(depth + 1)
		if err != nil {
			return nil, err
		}
		object.Set(Entry{Key: key.Text, Pos: key.Pos, Value: value})
	}
	_, err := r.token() // the closing brace
	return object, err
}

func (r *jsonReader) array(pos problem.Pos, depth int) (*Node, error) {
	array := &Node{Kind: List, Pos: pos}
	for r.More() {
		item, err := r.value(depth + 1)
		if err != nil {
			return nil, err
		}
		array.Items = append(array.Items, item)
	}
	_, err := r.token() // the closing bracket
	return array, err
}
