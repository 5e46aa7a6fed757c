package simulate

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/sluice-gateway/sluice/internal/words"
)

// WriteText writes the report for a terminal.
func (r *Report) WriteText(to io.Writer) error {
	out := bufio.NewWriter(to)
	if r.Timeline != nil {
		r.writeTimeline(out)
	} else {
		r.writeTables(out)
	}
	if len(r.Notes) > 0 {
		fmt.Fprintln(out)
	}
	for _, note := range r.Notes {
		fmt.Fprintln(out, "Note:", note)
	}
	for _, suggestion := range r.Suggestions {
		fmt.Fprint(out, "\n---\n", suggestion.YAML)
	}
	return out.Flush()
}

func (r *Report) writeTables(out io.Writer) {
	if !r.From.IsZero() {
		fmt.Fprintln(out, "From", r.period())
	}
	fmt.Fprintln(out, r.summary())
	for _, t := range r.tables() {
		t.writeText(out)
	}
}

func (r *Report) writeTimeline(out io.Writer) {
	columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "#\tat\trequest\tpolicy\twhat happened")
	for i, e := range r.Timeline {
		seconds := strconv.FormatFloat(float64(e.At)/1000, 'g', 9, 64)
		fmt.Fprintf(columns, "%d\t%s s\t%s\t%s\t%s\n", i+1, seconds, e.Request, e.Policy, e.description())
	}
	fmt.Fprintln(columns)
	_ = columns.Flush() // out keeps the error
	fmt.Fprintln(out, r.summary())
	for _, t := range r.modelTables() {
		t.writeText(out)
	}
}

func (e Event) description() string {
	text := e.Outcome
	if e.Why != "" {
		text += ": " + e.Why
	}
	if e.Status >= http.StatusBadRequest {
		text += fmt.Sprintf(" (%d)", e.Status)
	}
	return text
}

func (r *Report) period() string {
	const layout = time.DateTime + " -0700"
	return r.From.Format(layout) + " to " + r.To.Format(layout)
}

func (r *Report) summary() string {
	text := fmt.Sprintf("%s: %s passed at once, %s delayed, %s refused (%s)",
		words.Count(r.Requests, "request"),
		words.Number(r.Passed),
		words.Number(r.Delayed),
		words.Number(r.Refused),
		percent(r.Refused, r.Requests))
	if r.Abandoned > 0 {
		text += ", " + words.Number(r.Abandoned) + " hung up"
	}
	if r.Unmatched > 0 {
		text += ", " + words.Number(r.Unmatched) + " unmatched"
	}
	return text
}

func percent(part, total int64) string {
	value := 100 * float64(part) / float64(max(total, 1))
	return strconv.FormatFloat(value, 'g', 3, 64) + "%"
}

// printable keeps a log's text from steering a terminal.
func printable(text string) string {
	quoted := strconv.Quote(words.Clip(text))
	return quoted[1 : len(quoted)-1]
}
