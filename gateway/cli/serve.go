package cli

import (
	"errors"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/daemon"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/source/problem"
)

func serveCommand(options []gateway.Option) *cobra.Command {
	command := &cobra.Command{Use: "serve [SPEC]", Short: "Run the gateway"}
	flags := addServeFlags(command, options)
	command.RunE = func(command *cobra.Command, args []string) error {
		stderr := command.ErrOrStderr()
		config, err := flags.config(stderr)
		if err != nil {
			return err
		}
		d := &daemon.Daemon{Options: flags.Options, Spec: specPath(args), Config: config, Stdout: command.OutOrStdout()}
		d.Report = func(result *compile.Result) {
			if flags.logFormat == "json" {
				logResult(config.Logger, result)
			} else {
				printResult(stderr, result)
			}
		}
		err = d.Run(command.Context())
		if _, ok := errors.AsType[*problem.List](err); ok {
			return errReported
		}
		return err
	}
	return command
}

// printResult reports a load or a reload.
func printResult(to io.Writer, result *compile.Result) {
	printProblems(to, result)
	if len(result.Problems.Errors) == 0 {
		printOperations(to, result)
	}
}

// logResult is printResult for a log that programs read.
func logResult(log *slog.Logger, result *compile.Result) {
	result.Problems.Log(log)
	if len(result.Problems.Errors) == 0 {
		for _, op := range compile.Summarise(result.Plan) {
			log.Info("operation", "method", op.Method, "path", op.Path, "enforces", op.Enforces, "target", op.Target)
		}
	}
}
