package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"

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
		config, err := flags.config(command.ErrOrStderr())
		if err != nil {
			return err
		}
		path := specPath(args)
		err = runDaemon(command, flags, path, config)
		if errors.Is(err, errReported) && flags.logFormat != "json" && isMissing(path) {
			fmt.Fprintln(command.ErrOrStderr(), "To forward every request to a back end with no spec, run: sluice shield URL")
		}
		return err
	}
	return command
}

func isMissing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// runDaemon serves a spec until the command's context ends or a signal says to stop.
func runDaemon(command *cobra.Command, flags *serveFlags, spec string, config *compile.Config) error {
	d := &daemon.Daemon{Options: flags.Options, Spec: spec, Config: config, Stdout: command.OutOrStdout()}
	log := config.Logger
	d.Report = func(result *compile.Result) {
		if flags.logFormat == "json" {
			logResult(log, result)
		} else {
			printResult(command.ErrOrStderr(), result)
		}
	}
	err := d.Run(command.Context())
	if _, ok := errors.AsType[*problem.List](err); ok {
		return errReported
	}
	return err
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
