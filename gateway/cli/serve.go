package cli

import (
	"errors"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/daemon"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/source/problem"
)

func serveCommand(options []gateway.Option) *cobra.Command {
	command := &cobra.Command{Use: "serve [SPEC]", Short: "Run the gateway"}
	s := newSettings(command, options)
	command.RunE = func(command *cobra.Command, args []string) error {
		stderr := command.ErrOrStderr()
		config, err := s.config(stderr)
		if err != nil {
			return err
		}
		d := &daemon.Daemon{Options: s.Options, Spec: specPath(args), Config: config, Stdout: command.OutOrStdout()}
		d.Report = func(result *compile.Result) {
			if s.logFormat == "json" {
				logResult(config.Logger, result)
			} else if printProblems(stderr, result); len(result.Problems.Errors) == 0 {
				printOperations(stderr, result)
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

// logResult is printProblems and printOperations for a log that programs read.
func logResult(log *slog.Logger, result *compile.Result) {
	result.Problems.Log(log)
	if len(result.Problems.Errors) == 0 {
		for _, op := range compile.Summarise(result.Plan) {
			log.Info("operation", "method", op.Method, "path", op.Path, "enforces", op.Enforces, "target", op.Target)
		}
	}
}
