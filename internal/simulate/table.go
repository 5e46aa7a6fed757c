package simulate

import (
	"fmt"
	"io"
	"slices"

	"github.com/sluice-gateway/sluice/internal/words"
)

// rowsShown bounds a table for people. The JSON has every policy and operation.
const rowsShown = 25

// table is a part of the report, with its cells as text.
type table struct {
	Head    []string
	Rows    [][]string
	Omitted int // rows past rowsShown
}

// tables returns those of the report's tables that have rows.
func (r *Report) tables() []table {
	outcomes := withRows(
		newTable("policy", r.Policies),
		newTable("operation", r.Operations),
		newTable("most affected client", r.Clients),
	)
	return append(outcomes, r.modelTables()...)
}

func (r *Report) modelTables() []table {
	return withRows(backendTable(r.Backends), limitTable(r.Limits))
}

func withRows(tables ...table) []table {
	return slices.DeleteFunc(tables, func(t table) bool { return len(t.Rows) == 0 })
}

func newTable(subject string, rows []Row) table {
	t := table{Head: []string{subject, "requests", "passed", "delayed", "refused", "mean wait", "longest wait"}}
	for _, row := range rows {
		t.add(row.cells())
	}
	return t
}

func (t *table) add(cells []string) {
	if len(t.Rows) < rowsShown {
		t.Rows = append(t.Rows, cells)
	} else {
		t.Omitted++
	}
}

func (r Row) cells() []string {
	cells := []string{
		r.Name,
		words.Number(r.Requests),
		words.Number(r.Passed),
		words.Number(r.Delayed),
		words.Number(r.Refused),
	}
	if r.Delayed == 0 {
		return append(cells, "-", "-")
	}
	return append(cells, r.MeanWait.String(), r.LongestWait.String())
}

// writeText aligns the names to the left and the figures to the right.
func (t *table) writeText(out io.Writer) {
	lines := append([][]string{t.Head}, t.Rows...)
	widths := make([]int, len(t.Head))
	for _, cells := range lines {
		for i, cell := range cells {
			widths[i] = max(widths[i], len([]rune(cell)))
		}
	}
	fmt.Fprintln(out)
	for _, cells := range lines {
		fmt.Fprintf(out, "%-*s", widths[0], cells[0])
		for i := 1; i < len(cells); i++ {
			fmt.Fprintf(out, "  %*s", widths[i], cells[i])
		}
		fmt.Fprintln(out)
	}
	if t.Omitted > 0 {
		fmt.Fprintf(out, "and %d more, which --json lists\n", t.Omitted)
	}
}
