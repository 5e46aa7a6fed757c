package simulate

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/sluice-gateway/sluice/internal/words"
)

// rowsShown bounds a table for people. The JSON has every policy and operation.
const rowsShown = 25

// table is a part of the report, with its cells as text.
type table struct {
	Head []string
	Rows [][]string
	More int
}

func (r *Report) tables() (tables []table) {
	for _, part := range []struct {
		name string
		rows []Row
	}{{"policy", r.Policies}, {"operation", r.Operations}, {"most affected client", r.Clients}} {
		t := table{Head: []string{part.name, "requests", "passed", "delayed", "refused", "mean wait", "longest wait"}, More: max(0, len(part.rows)-rowsShown)}
		for _, row := range part.rows[:min(len(part.rows), rowsShown)] {
			cells := []string{row.Name, words.Number(row.Requests), words.Number(row.Passed), words.Number(row.Delayed), words.Number(row.Refused), "-", "-"}
			if row.Delayed > 0 {
				cells[5], cells[6] = row.MeanWait.String(), row.LongestWait.String()
			}
			t.Rows = append(t.Rows, cells)
		}
		if len(t.Rows) > 0 {
			tables = append(tables, t)
		}
	}
	return tables
}

func percent(part, whole int64) string {
	return strconv.FormatFloat(100*float64(part)/float64(max(whole, 1)), 'g', 3, 64) + "%"
}

func (r *Report) summary() string {
	text := fmt.Sprintf("%s: %s passed at once, %s delayed, %s refused (%s)",
		words.Count(r.Requests, "request"), words.Number(r.Passed), words.Number(r.Delayed), words.Number(r.Refused), percent(r.Refused, r.Requests))
	if r.Abandoned > 0 {
		text += ", " + words.Number(r.Abandoned) + " hung up"
	}
	if r.Unmatched > 0 {
		text += ", " + words.Number(r.Unmatched) + " unmatched"
	}
	return text
}

const stamp = time.DateTime + " -0700"

// WriteText writes the report for a terminal.
func (r *Report) WriteText(to io.Writer) error {
	out := bufio.NewWriter(to)
	if r.Timeline != nil {
		r.writeTimeline(out)
	} else if !r.From.IsZero() {
		fmt.Fprintf(out, "From %s to %s\n", r.From.Format(stamp), r.To.Format(stamp))
	}
	fmt.Fprintln(out, r.summary())
	if r.Timeline == nil {
		for _, t := range r.tables() {
			t.write(out)
		}
	}
	for i, note := range r.Notes {
		if i == 0 {
			fmt.Fprintln(out)
		}
		fmt.Fprintln(out, "Note:", note)
	}
	for _, suggestion := range r.Suggestions {
		fmt.Fprint(out, "\n---\n", suggestion.YAML)
	}
	return out.Flush()
}

func (r *Report) writeTimeline(out io.Writer) {
	columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "#\tat\trequest\tpolicy\twhat happened")
	for i, e := range r.Timeline {
		what := e.Outcome
		if e.Why != "" {
			what += ": " + e.Why
		}
		if e.Status >= 400 {
			what += fmt.Sprintf(" (%d)", e.Status)
		}
		fmt.Fprintf(columns, "%d\t%s s\t%s\t%s\t%s\n", i+1, strconv.FormatFloat(float64(e.At)/1000, 'g', 9, 64), e.Request, e.Policy, what)
	}
	fmt.Fprintln(columns)
	_ = columns.Flush() // out keeps the error
}

func (t table) write(out io.Writer) {
	all := append([][]string{t.Head}, t.Rows...)
	widths := make([]int, len(t.Head))
	for _, cells := range all {
		for i, cell := range cells {
			widths[i] = max(widths[i], len([]rune(cell)))
		}
	}
	for _, cells := range all {
		fmt.Fprintf(out, "\n%-*s", widths[0], cells[0])
		for i, cell := range cells[1:] {
			fmt.Fprintf(out, "  %*s", widths[i+1], cell)
		}
	}
	if fmt.Fprintln(out); t.More > 0 {
		fmt.Fprintf(out, "and %d more, which --json lists\n", t.More)
	}
}
