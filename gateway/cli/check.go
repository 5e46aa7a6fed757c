package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/words"
)

func checkCommand(options []gateway.Option) *cobra.Command {
	command := &cobra.Command{Use: "check [SPEC]", Short: "Report every problem in a spec, and say what each operation enforces"}
	s := newSettings(command, options)
	asJSON := command.Flags().Bool("json", false, "print JSON")
	command.RunE = func(command *cobra.Command, args []string) error {
		config, err := s.config(command.ErrOrStderr())
		if err != nil {
			return err
		}
		result := compile.Load(specPath(args), config)
		failed := len(result.Problems.Errors) > 0
		if *asJSON {
			err = writeJSON(command.OutOrStdout(), struct {
				Operations []compile.Summary `json:"operations"`
				Errors     []problem.Problem `json:"errors"`
				Warnings   []problem.Problem `json:"warnings"`
				Flags      []string          `json:"flags,omitempty"`
			}{
				compile.Summarise(result.Plan), append([]problem.Problem{}, result.Problems.Errors...),
				append([]problem.Problem{}, result.Problems.Warnings...), result.Flags,
			})
		} else if printProblems(command.ErrOrStderr(), result); !failed {
			printOperations(command.OutOrStdout(), result)
			fmt.Fprintf(command.OutOrStdout(), "OK: %s, %s\n",
				words.Count(int64(len(result.Plan.Operations)), "operation"), words.Count(int64(len(result.Problems.Warnings)), "warning"))
		}
		if failed {
			return errReported
		}
		return err
	}
	return command
}

func writeJSON[T any](to io.Writer, value T) error {
	encoder := json.NewEncoder(to)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func printProblems(to io.Writer, result *compile.Result) {
	for _, p := range result.Problems.Warnings {
		fmt.Fprintf(to, "%s: warning: %s\n", p.Pos, p.Message)
	}
	for _, p := range result.Problems.Errors {
		fmt.Fprintln(to, p.Error())
	}
	if len(result.Flags) > 0 {
		fmt.Fprintln(to, "To run the file as it is, add:", strings.Join(result.Flags, " "))
	}
}

func printOperations(to io.Writer, result *compile.Result) {
	buffered := bufio.NewWriter(to)
	defer func() { _ = buffered.Flush() }() // as with Fprint, a terminal's failure has nowhere to go
	for _, op := range compile.Summarise(result.Plan) {
		fmt.Fprintf(buffered, "%s %s", op.Method, op.Path)
		if op.Subpaths {
			fmt.Fprint(buffered, " and below")
		}
		if op.Target != "" {
			fmt.Fprint(buffered, " -> ", op.Target)
		}
		fmt.Fprintln(buffered)
		for _, line := range op.Enforces {
			fmt.Fprintf(buffered, "    %s: %s\n", line.Name, line.Text)
		}
		if len(op.Policies) == 0 {
			fmt.Fprintln(buffered, "    no limit")
		}
	}
}
