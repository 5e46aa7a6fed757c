package compile

import (
	"encoding/json"
	"regexp"
	"strings"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

var placeholder = regexp.MustCompile(`\$?\$?\{[A-Za-z_][\w. \-]*\}`)

// template reads text with {variable} in it. With withEnv, ${NAME} is filled in
// too, and what it gives stays text.
func (o *options) template(text string, pos problem.Pos, withEnv bool) pipeline.Template {
	literal := func(text string) string {
		if withEnv {
			return expandEnv(text, pos, o.problems)
		}
		return text
	}
	var template pipeline.Template
	consumed := 0
	for _, match := range placeholder.FindAllStringIndex(text, -1) {
		start, end := match[0], match[1]
		if withEnv && text[start] == '$' {
			continue
		}
		brace := start + strings.IndexByte(text[start:], '{')
		value := o.variableValue(text[brace+1:end-1], pos, pipeline.Hidden)
		template = append(template, pipeline.Piece{Text: literal(text[consumed:brace]), Variable: value.Variable})
		consumed = end
	}
	return append(template, pipeline.Piece{Text: literal(text[consumed:])})
}

// jsonTemplate returns a node as JSON, in the order written, with variables
// allowed in its strings.
func (o *options) jsonTemplate(n *tree.Node) []pipeline.JSONPiece {
	switch n.Kind {
	case tree.String:
		return []pipeline.JSONPiece{{String: o.template(n.Text, n.Pos, false)}}
	case tree.List:
		return o.jsonArrayTemplate(n)
	case tree.Map:
		return o.jsonObjectTemplate(n)
	default:
		return []pipeline.JSONPiece{{Raw: encodeJSON(n)}}
	}
}

func (o *options) jsonArrayTemplate(n *tree.Node) []pipeline.JSONPiece {
	pieces := []pipeline.JSONPiece{{Raw: "["}}
	for i, item := range n.Items {
		if i > 0 {
			pieces = append(pieces, pipeline.JSONPiece{Raw: ","})
		}
		pieces = append(pieces, o.jsonTemplate(item)...)
	}
	return append(pieces, pipeline.JSONPiece{Raw: "]"})
}

func (o *options) jsonObjectTemplate(n *tree.Node) []pipeline.JSONPiece {
	pieces := []pipeline.JSONPiece{{Raw: "{"}}
	for i, e := range n.Entries {
		keyIsVariable := looksLikeVariable(e.Key) || strings.HasPrefix(e.Key, "fault.")
		if keyIsVariable && e.Value.Is(tree.Null) {
			o.problems.Errorf(e.Pos, "{%s} without quotes is a map in YAML; write %q", e.Key, "{"+e.Key+"}")
		}
		if i > 0 {
			pieces = append(pieces, pipeline.JSONPiece{Raw: ","})
		}
		key := encodeJSON(tree.Text(e.Pos, e.Key))
		pieces = append(pieces, pipeline.JSONPiece{Raw: key + ":"})
		pieces = append(pieces, o.jsonTemplate(e.Value)...)
	}
	return append(pieces, pipeline.JSONPiece{Raw: "}"})
}

func encodeJSON(n *tree.Node) string {
	encoded, _ := json.Marshal(n.Value()) // Value gives only what JSON can hold
	return string(encoded)
}
