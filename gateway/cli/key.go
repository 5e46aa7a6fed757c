package cli

import (
	"fmt"
	"io"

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

// newKey is the output of key new.
type newKey struct {
	Key   string   `json:"key"`
	Entry keyEntry `json:"entry"`
}

func keyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "key",
		Short: "Work with API keys",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(keyNewCommand())
	return command
}

func keyNewCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "new",
		Short: "Make an API key, and print it with its entry for the key file",
		Args:  cobra.NoArgs,
	}
	var entry keyEntry
	flags := command.Flags()
	flags.StringVar(&entry.ClientID, "client-id", "", "the key's client_id (default: made from its hash)")
	flags.StringVar(&entry.Developer, "developer", "", "the key's developer.id")
	flags.StringSliceVar(&entry.Scopes, "scope", nil, "a `scope` that the key has (repeatable)")
	flags.StringToStringVar(&entry.Attributes, "attribute", nil, "a variable apikey.NAME, as `NAME=VALUE` (repeatable)")
	asJSON := flags.Bool("json", false, "print JSON")
	command.RunE = func(command *cobra.Command, _ []string) error {
		key := generateKey(entry)
		if *asJSON {
			return writeJSON(command.OutOrStdout(), key)
		}
		return printKey(command.OutOrStdout(), key)
	}
	return command
}

// generateKey makes a key and completes its entry.
func generateKey(entry keyEntry) newKey {
	key, hash := apikey.New()
	entry.SHA256 = hash
	if entry.ClientID == "" {
		entry.ClientID = "key-" + hash[:12]
	}
	return newKey{Key: key, Entry: entry}
}

func printKey(to io.Writer, key newKey) error {
	fmt.Fprint(to, "Give this key to the client. It is not stored, and cannot be shown again:\n\n")
	fmt.Fprintf(to, "    %s\n\n", key.Key)
	fmt.Fprint(to, "Add its entry to the key file:\n\n")
	encoder := yaml.NewEncoder(to)
	encoder.SetIndent(2)
	return encoder.Encode(map[string][]keyEntry{"keys": {key.Entry}})
}
