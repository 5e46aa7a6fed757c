// Package daemon is `sluice serve`: the listeners, the signals, reloading and
// the way out.
package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/sluice-gateway/sluice/internal/daemon/watch"
	"github.com/sluice-gateway/sluice/internal/engine"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/observe/accesslog"
	"github.com/sluice-gateway/sluice/internal/observe/admin"
	"github.com/sluice-gateway/sluice/internal/observe/mask"
	"github.com/sluice-gateway/sluice/internal/transport/server"
)

// Options are the flags of serve that are not the spec's.
type Options struct {
	Listen, Admin, AccessLog string
	TLSCert, TLSKey          string
	Watch, FastLane          bool
	DrainTimeout, DrainDelay time.Duration
	Timeouts                 server.Timeouts
}

// Daemon is one run of serve.
type Daemon struct {
	Options
	Spec   string
	Config *compile.Config
	Stdout io.Writer
	// Report is given the first load's result, for a person to read.
	Report func(*compile.Result)

	log         *slog.Logger
	engine      *engine.Engine
	admin       *admin.Admin
	access      *accesslog.Writer // nil if there is none
	watcher     *watch.Watcher    // nil without Watch
	files       []string          // of the spec that serves
	certificate atomic.Pointer[tls.Certificate]
}

// Run serves until ctx ends or a signal says to stop, and then drains. If the
// spec has errors, it returns a *problem.List.
func (d *Daemon) Run(ctx context.Context) error {
	stops, reloads := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stops, syscall.SIGTERM, os.Interrupt)
	defer signal.Stop(stops)
	signal.Notify(reloads, syscall.SIGHUP)
	defer signal.Stop(reloads)
	signal.Ignore(syscall.SIGPIPE) // a log's reader that goes away must not end the gateway

	defer d.close()
	if err := d.load(); err != nil {
		return err
	}
	if d.Admin != "" {
		stop, err := d.serveAdmin()
		if err != nil {
			return err
		}
		defer stop()
	}
	listener, err := server.Listen(d.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	options, scheme := server.Options{Timeouts: d.Timeouts, FastLane: d.FastLane}, "http"
	if d.TLSCert != "" {
		scheme, options.TLS = "https", &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return d.certificate.Load(), nil },
		}
	}
	gateway, failed := server.New(d.engine, options), make(chan error, 1)
	d.admin.Ready.Store(true)
	go func() { failed <- gateway.Serve(listener) }()
	d.log.Info("serving", "address", scheme+"://"+listener.Addr().String())

	err = d.loop(ctx, stops, reloads, failed)
	d.drain(gateway, stops)
	return err
}

func (d *Daemon) load() (err error) {
	config, masker := d.Config, mask.New(os.Getenv("SLUICE_LOG_SALT"))
	d.log, d.admin, d.engine = config.Logger, admin.New(masker), engine.New(d.Spec, config)
	if d.admin.Engine = d.engine; d.Admin != "" {
		config.Meter, config.Observers = d.admin.Meter, append(config.Observers, d.admin)
	}
	if d.AccessLog != "" {
		if d.access, err = accesslog.Open(d.AccessLog, d.Stdout, d.log); err != nil {
			return fmt.Errorf("--access-log: %w; name a file that can be written", err)
		}
		config.Mask, config.Observers, d.admin.Dropped = masker.Key, append(config.Observers, d.access), d.access.Dropped
	}
	if d.Watch {
		if d.watcher, err = watch.New(d.watched([]string{d.Spec})); err != nil {
			return fmt.Errorf("--watch: %w; raise the system's limit on watches, or reload with SIGHUP", err)
		}
	}
	if err := d.loadCertificate(); err != nil {
		return err
	}
	result, err := d.engine.Load()
	d.Report(result)
	d.files = result.Files
	d.rewatch(nil)
	return err
}

func (d *Daemon) serveAdmin() (stop func(), err error) {
	listener, err := net.Listen("tcp", d.Admin)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --admin", err)
	}
	s := &http.Server{Handler: d.admin.Handler(), ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: server.MaxHead}
	go func() {
		if err := s.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			d.log.Error("the admin listener has failed", "cause", err)
		}
	}()
	ctx, cancel := context.WithCancel(context.Background())
	go d.admin.Run(ctx)
	d.log.Info("serving the live page and metrics", "admin", "http://"+listener.Addr().String())
	return func() {
		cancel()
		_ = s.Close() // the process is about to end
	}, nil
}

func (d *Daemon) loop(ctx context.Context, stops, reloads <-chan os.Signal, failed <-chan error) error {
	var stirred <-chan struct{}
	if d.watcher != nil {
		stirred = d.watcher.Events
	}
	for {
		select {
		case <-reloads:
			if d.access != nil {
				d.access.Reopen()
			}
			if d.watcher != nil {
				d.watcher.Changed() // this reload covers it
			}
			d.reload()
		case <-stirred:
			if d.watcher.Changed() {
				d.reload()
			}
		case <-stops:
			return nil
		case <-ctx.Done():
			return nil
		case err := <-failed:
			return err
		}
	}
}

// drain fails /readyz, and then lets requests finish. A second signal cuts it short.
func (d *Daemon) drain(gateway *server.Server, stops <-chan os.Signal) {
	d.admin.Ready.Store(false)
	d.log.Info("draining", "waiting", d.engine.WaitLimit.Waiting(), "timeout", d.DrainTimeout)
	ctx, cancel := context.WithTimeout(context.Background(), d.DrainDelay+d.DrainTimeout)
	defer cancel()
	go func() {
		select {
		case <-stops:
			cancel()
		case <-ctx.Done():
		}
	}()
	select {
	case <-time.After(d.DrainDelay):
	case <-ctx.Done():
	}
	gateway.Drain(ctx)
	d.log.Info("stopped")
}

func (d *Daemon) close() {
	d.engine.Close()
	if d.watcher != nil {
		d.watcher.Close()
	}
	if d.access != nil {
		d.access.Close()
	}
}
