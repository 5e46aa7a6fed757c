package cli

import (
	"encoding/csv"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/sluice-gateway/sluice/internal/observe/admin"
	"github.com/sluice-gateway/sluice/internal/words"
)

// A key may have been chosen by a client, so every format here keeps it plain text.

func writeUsageTable(to io.Writer, rows []admin.Usage) error {
	table := tabwriter.NewWriter(to, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "KEY\tUSED\tLIMIT\tREMAINING\tRESETS IN")
	for _, row := range rows {
		reset := "-"
		if row.ResetSeconds > 0 {
			reset = words.Duration(time.Duration(row.ResetSeconds) * time.Second)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\n",
			escapeUnprintable(row.Key), row.Used, optionalNumber(row.Limit, "-"), optionalNumber(row.Remaining, "-"), reset)
	}
	return table.Flush()
}

func writeUsageCSV(to io.Writer, rows []admin.Usage) error {
	records := [][]string{{"key", "used", "limit", "remaining", "resetSeconds"}}
	for _, row := range rows {
		records = append(records, []string{
			spreadsheetText(row.Key),
			strconv.FormatInt(row.Used, 10),
			optionalNumber(row.Limit, ""),
			optionalNumber(row.Remaining, ""),
			strconv.FormatInt(row.ResetSeconds, 10),
		})
	}
	return csv.NewWriter(to).WriteAll(records)
}

// writeUsageJSON also escapes the control characters that JSON lets stand.
func writeUsageJSON(to io.Writer, rows []admin.Usage) error {
	var encoded strings.Builder
	if err := writeJSON(&encoded, rows); err != nil {
		return err
	}
	for line := range strings.Lines(encoded.String()) {
		if _, err := fmt.Fprintln(to, escapeUnprintable(strings.TrimSuffix(line, "\n"))); err != nil {
			return err
		}
	}
	return nil
}

func optionalNumber(n *int64, unknown string) string {
	if n == nil {
		return unknown
	}
	return strconv.FormatInt(*n, 10)
}

// formulaStart also matches after a semicolon, where spreadsheets in many countries begin a new cell.
var formulaStart = regexp.MustCompile(`(^|;)([ "]*[=+@-])`)

// spreadsheetText puts an apostrophe before what a spreadsheet would run as a formula.
func spreadsheetText(text string) string {
	return formulaStart.ReplaceAllString(escapeUnprintable(text), "${1}'${2}")
}

// escapeUnprintable writes what could steer a terminal as JSON's \uXXXX.
func escapeUnprintable(text string) string {
	var escaped strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			escaped.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&escaped, `\u%04x`, unit)
		}
	}
	return escaped.String()
}
