package pipeline

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/services"
)

// Template is text with variables in it.
type Template []Piece

// Piece is fixed text, or a variable.
type Piece struct{ Text, Variable string }

// expand fills the variables in, each passed through escape.
func (t Template) expand(r *helpers.Request, escape func(string) string) string {
	if len(t) == 1 && t[0].Variable == "" {
		return t[0].Text
	}
	var text strings.Builder
	for _, piece := range t {
		text.WriteString(piece.Text)
		if piece.Variable != "" {
			text.WriteString(escape(r.Var(piece.Variable)))
		}
	}
	return text.String()
}

// HeaderTemplate is a header whose value has variables in it.
type HeaderTemplate struct {
	Name  string
	Value Template
}

func (h HeaderTemplate) field(r *helpers.Request) services.Field {
	return services.Field{Name: h.Name, Value: strings.Trim(h.Value.expand(r, headerSafe), " \t")}
}

// Constant returns the header's value, if that holds no variable.
func (h HeaderTemplate) Constant() (value string, ok bool) {
	if slices.ContainsFunc(h.Value, func(piece Piece) bool { return piece.Variable != "" }) {
		return "", false
	}
	return h.field(nil).Value, true
}

// headerSafe turns control characters into spaces, so that a value cannot end
// its line.
func headerSafe(value string) string {
	control := func(r rune) bool { return r < ' ' || r == 0x7f }
	if !strings.ContainsFunc(value, control) {
		return value
	}
	return strings.Map(func(r rune) rune {
		if control(r) {
			return ' '
		}
		return r
	}, value)
}
