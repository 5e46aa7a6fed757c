package cli

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/server"
)

func serveCommand(options []gateway.Option) *cobra.Command {
	command := &cobra.Command{Use: "serve [SPEC]", Short: "Run the gateway"}
	s := newSettings(command, options)
	command.RunE = func(command *cobra.Command, args []string) error {
		config, err := s.config(command.ErrOrStderr())
		if err != nil {
			return err
		}
		e := engine.New(specPath(args), config)
		result, err := e.Load()
		if printProblems(command.ErrOrStderr(), result); err != nil {
			return errReported
		}
		ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGTERM, os.Interrupt)
		defer stop()
		listener, err := net.Listen("tcp", s.listen)
		if err != nil {
			return fmt.Errorf("%w; choose another address with --listen", err)
		}
		printOperations(command.ErrOrStderr(), result)
		config.Logger.Info("serving", "address", "http://"+listener.Addr().String())
		srv := server.New(e, server.Options{Timeouts: s.timeouts, FastLane: s.fastLane})
		failed := make(chan error, 1)
		go func() { failed <- srv.Serve(listener) }()
		select {
		case err = <-failed:
		case <-ctx.Done():
		}
		drain, cancel := context.WithTimeout(context.Background(), s.drainTimeout)
		defer cancel()
		srv.Drain(drain)
		return err
	}
	return command
}
