package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluice-gateway/sluice/gateway/cli/internal/scaffold"
)

const nextSteps = `Created the project. Its go.mod takes Sluice from %s.
Run it:

    cd %s
    go run . serve

Then, in another terminal:

    curl -i 'http://127.0.0.1:10010/hello?name=Ada'
`

func initCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "init DIR",
		Short: "Create a starter project with a helper and a controller",
		Args:  cobra.ExactArgs(1),
	}
	source := command.Flags().String("source", "", "the `folder` of a clone of Sluice (default: the one that this program was built from)")
	command.RunE = func(command *cobra.Command, args []string) error {
		dir := args[0]
		sourceDir, err := scaffold.Create(dir, *source)
		if err != nil {
			return err
		}
		fmt.Fprintf(command.OutOrStdout(), nextSteps, sourceDir, shellQuote(dir))
		return nil
	}
	return command
}

// shellQuote quotes a word only if a shell would misread it.
func shellQuote(word string) string {
	if !strings.ContainsAny(word, " \t'\"$&;()<>|*?#`") {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
