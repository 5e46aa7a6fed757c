// Package cli is Sluice's whole command line. A gateway with helpers and
// controllers of your own is this program:
//
//	func main() {
//		cli.Main(
//			gateway.WithHelpers(registry),
//			gateway.WithController("hello_world", "hello", http.HandlerFunc(hello)),
//		)
//	}
//
// Flags and SLUICE_* environment variables win over the options.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/sluice-gateway/sluice/gateway"
)

// Main runs the command in os.Args, and exits.
func Main(options ...gateway.Option) {
	os.Exit(Run(context.Background(), os.Args[1:], os.Stdout, os.Stderr, options...))
}

// Run runs one command and returns its exit status: 0, or 1 for a failure. The
// commands serve and shield drain and return when ctx ends, as they do on SIGTERM.
func Run(ctx context.Context, args []string, stdout, stderr io.Writer, options ...gateway.Option) int {
	root := &cobra.Command{
		Use:           "sluice",
		Short:         "A gateway that enforces the traffic policies in a Swagger or OpenAPI file",
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, command.CommandPath())
	})
	root.AddCommand(
		serveCommand(options),
		shieldCommand(options),
		checkCommand(options),
		simulateCommand(options),
		initCommand(),
		keyCommand(),
		usageCommand(),
		resetCommand(),
		versionCommand(),
	)
	root.SetArgs(append([]string{}, args...)) // cobra takes nil for os.Args
	root.SetOut(stdout)
	root.SetErr(stderr)
	if err := root.ExecuteContext(ctx); err != nil {
		if !errors.Is(err, errReported) {
			fmt.Fprintln(stderr, "sluice:", err)
		}
		return 1
	}
	return 0
}

// errReported is a failure that the command has explained already.
var errReported = errors.New("reported")
