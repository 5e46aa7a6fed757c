package cli

import (
	"fmt"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/sluice-gateway/sluice/services/apikey"
)

type keyEntry struct {
	SHA256     string            `yaml:"sha256" json:"sha256"`
	ClientID   string            `yaml:"client_id" json:"client_id"`
	Developer  string            `yaml:"developer,omitempty" json:"developer,omitempty"`
	Scopes     []string          `yaml:"scopes,omitempty,flow" json:"scopes,omitempty"`
	Attributes map[string]string `yaml:"attributes,omitempty,flow" json:"attributes,omitempty"`
}

func keyCommand() *cobra.Command {
	var entry keyEntry
	create := &cobra.Command{Use: "new", Short: "Make an API key, and print it with its entry for the key file", Args: cobra.NoArgs}
	flags := create.Flags()
	flags.StringVar(&entry.ClientID, "client-id", "", "the key's client_id (default: made from its hash)")
	flags.StringVar(&entry.Developer, "developer", "", "the key's developer.id")
	flags.StringSliceVar(&entry.Scopes, "scope", nil, "a `scope` that the key has (repeatable)")
	flags.StringToStringVar(&entry.Attributes, "attribute", nil, "a variable apikey.NAME, as `NAME=VALUE` (repeatable)")
	asJSON := flags.Bool("json", false, "print JSON")
	create.RunE = func(command *cobra.Command, _ []string) error {
		var key string
		if key, entry.SHA256 = apikey.New(); entry.ClientID == "" {
			entry.ClientID = "key-" + entry.SHA256[:12]
		}
		out := command.OutOrStdout()
		if *asJSON {
			return writeJSON(out, struct {
				Key   string   `json:"key"`
				Entry keyEntry `json:"entry"`
			}{key, entry})
		}
		fmt.Fprintf(out, "Give this key to the client. It is not stored, and cannot be shown again:\n\n    %s\n\nAdd its entry to the key file:\n\n", key)
		encoder := yaml.NewEncoder(out)
		encoder.SetIndent(2)
		return encoder.Encode(map[string][]keyEntry{"keys": {entry}})
	}
	command := &cobra.Command{Use: "key", Short: "Work with API keys", Args: cobra.NoArgs, RunE: func(c *cobra.Command, _ []string) error { return c.Help() }}
	command.AddCommand(create)
	return command
}
