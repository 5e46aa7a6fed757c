package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluice-gateway/sluice/internal/source/keyfile"
)

// listedKey is one item of the output of key list.
type listedKey struct {
	keyfile.Record
	Status string `json:"status"`
}

func keyListCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "list --file FILE",
		Short: "List the keys in a key file",
		Args:  cobra.NoArgs,
	}
	file := command.Flags().String("file", "", "the key `file`")
	asJSON := command.Flags().Bool("json", false, "print JSON")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if *file == "" {
			return errNoKeyFile
		}
		entries, err := keyfile.Load(*file)
		if err != nil {
			return err
		}
		keys := make([]listedKey, len(entries))
		for i, entry := range entries {
			keys[i] = listedKey{Record: entry.Record(), Status: keyStatus(entry)}
		}
		if *asJSON {
			return writeJSON(command.OutOrStdout(), keys)
		}
		return printKeys(command.OutOrStdout(), keys)
	}
	return command
}

func keyStatus(entry keyfile.Entry) string {
	switch {
	case entry.Revoked:
		return "revoked"
	case entry.Expired(time.Now()):
		return "expired"
	}
	return "active"
}

func printKeys(to io.Writer, keys []listedKey) error {
	table := tabwriter.NewWriter(to, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "CLIENT_ID\tSTATUS\tEXPIRES\tSHA256\tDEVELOPER\tSCOPES\tATTRIBUTES")
	for _, key := range keys {
		var attributes []string
		for _, name := range slices.Sorted(maps.Keys(key.Attributes)) {
			attributes = append(attributes, name+"="+key.Attributes[name])
		}
		cells := []string{
			key.ClientID,
			key.Status,
			key.Expires,
			key.SHA256[:12],
			key.Developer,
			strings.Join(key.Scopes, ","),
			strings.Join(attributes, ","),
		}
		for i, cell := range cells {
			cells[i] = cmp.Or(escapeUnprintable(cell), "-")
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}
