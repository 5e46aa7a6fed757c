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
	r := &jsonReader{Decoder: json.NewDecoder(bytes.NewReader(data)), data: data, pos: problem.Pos{File: file, Line: 1}}
	r.UseNumber()
	node, err := r.value(0)
	if err != nil {
		return nil, err
	}
	if _, err := r.Token(); !errors.Is(err, io.EOF) {
		return nil, problem.At(r.here(), "text follows the JSON document; remove it")
	}
	return node, nil
}

func (r *jsonReader) here() problem.Pos {
	if now := r.InputOffset(); now > r.offset {
		r.pos.Line += bytes.Count(r.data[r.offset:now], []byte("\n"))
		r.offset = now
	}
	return r.pos
}

func (r *jsonReader) token() (json.Token, error) {
	token, err := r.Token()
	if err != nil {
		return nil, problem.At(r.here(), "this is not valid JSON: %v; check the commas, quotes and brackets here", err)
	}
	return token, nil
}

func (r *jsonReader) value(depth int) (*Node, error) {
	token, err := r.token()
	if err != nil {
		return nil, err
	}
	n := &Node{Pos: r.here()}
	if depth > MaxDepth {
		return nil, tooDeep(n.Pos)
	}
	switch token := token.(type) {
	case string:
		n.Kind, n.Text = String, token
	case json.Number:
		n.Kind, n.Text = Number, token.String()
	case bool:
		n.Kind, n.Text = Bool, strconv.FormatBool(token)
	case json.Delim:
		if n.Kind = List; token == '{' {
			n.Kind = Map
		}
		for r.More() {
			if err := r.member(n, depth+1); err != nil {
				return nil, err
			}
		}
		_, err = r.token()
	}
	return n, err
}

func (r *jsonReader) member(parent *Node, depth int) error {
	first, err := r.value(depth)
	if err != nil {
		return err
	}
	if parent.Kind == List {
		parent.Items = append(parent.Items, first)
		return nil
	}
	value, err := r.value(depth)
	parent.Set(Entry{first.Text, first.Pos, value})
	return err
}
