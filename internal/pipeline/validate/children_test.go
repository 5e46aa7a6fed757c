package validate

import (
	"errors"
	"strconv"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sluice-gateway/sluice/internal/spec"
)

func TestValidationStopsAtTheFirstFailures(t *testing.T) {
	text := map[string]any{"type": "string"}
	row := map[string]any{"items": text, "additionalProperties": text}
	schema, err := NewCompiler(map[string]any{"table": map[string]any{"items": row}}).schema(&spec.Schema{ID: "table"})
	if err != nil {
		t.Fatal(err)
	}
	var array []any
	object := map[string]any{}
	for i := range 1000 {
		array = append(array, true)
		object[strconv.Itoa(i)] = true
	}
	for _, table := range [][]any{{array, array}, {object, object}} {
		failure, ok := errors.AsType[*jsonschema.ValidationError](validate(schema, table))
		if !ok {
			t.Fatal("the table did not fail its schema")
		}
		if got := countFailures(failure); got != maxFailures {
			t.Errorf("%d failures were kept, want %d", got, maxFailures)
		}
	}
}
