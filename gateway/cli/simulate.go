package cli

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/simulate"
	"github.com/sluice-gateway/sluice/internal/source/text"
	"github.com/sluice-gateway/sluice/services"
)

// simulation is the flags of simulate.
type simulation struct {
	requests, headers, logs     []string
	clientIP, body, html, share string
	count, reorder              int
	every                       time.Duration
	json, suggest               bool

	path    string
	config  *compile.Config
	command *cobra.Command
}

func simulateCommand(options []gateway.Option) *cobra.Command {
	command := &cobra.Command{
		Use: "simulate [SPEC]", Short: "Show what a spec would do to some requests or to a log, on a virtual clock",
		Example: "  sluice simulate swagger.yaml --request \"GET /hello\" --count 10 --every 1s\n  sluice simulate swagger.yaml --log access.log --suggest",
	}
	settings, s, f := newSettings(command, options), &simulation{command: command}, command.Flags()
	for _, name := range []string{
		"listen", "admin", "access-log", "watch", "drain-timeout", "drain-delay", "tls-cert", "tls-key", "fast-lane",
		"head-timeout", "stall-timeout", "idle-timeout", "log-format", "log-level", "upstream",
	} {
		f.Lookup(name).Hidden = true // accepted, so that one set of flags serves every command
	}
	f.StringArrayVar(&s.requests, "request", nil, "a request to send, as `\"METHOD /path\"`; several take turns")
	f.IntVar(&s.count, "count", 10, "how many requests to send")
	f.DurationVar(&s.every, "every", time.Second, "the time between them")
	f.StringArrayVar(&s.headers, "header", nil, "a header for them, as `\"Name: value\"` (repeatable)")
	f.StringVar(&s.body, "body", "", "a body for them")
	f.StringVar(&s.clientIP, "client-ip", "127.0.0.1", "the `address` that they come from")
	f.StringArrayVar(&s.logs, "log", nil, "an access log `file` to replay, gzipped or not; - is standard input (repeatable)")
	f.IntVar(&s.reorder, "reorder", simulate.DefaultReorder, "how many `lines` to hold back to put a log in order")
	f.BoolVar(&s.json, "json", false, "print JSON")
	f.StringVar(&s.html, "html", "", "also write the report as a page to this `file`")
	f.BoolVar(&s.suggest, "suggest", false, "find the tightest settings for each spike arrest")
	f.StringVar(&s.share, "refuse-at-most", "0.1%", "the `share` of the log that a suggestion may refuse")
	command.RunE = func(_ *cobra.Command, args []string) (err error) {
		if s.config, err = settings.config(command.ErrOrStderr()); err != nil {
			return err
		}
		s.path = specPath(args)
		return s.run()
	}
	return command
}

func (s *simulation) run() error {
	changed := s.command.Flags().Changed
	switch {
	case len(s.requests) > 0 == (len(s.logs) > 0):
		return errors.New(`give either --request "GET /path" or --log FILE`)
	case len(s.logs) == 0 && (s.suggest || changed("refuse-at-most")):
		return errors.New("--suggest needs real traffic; give --log FILE")
	case len(s.logs) > 0 && (changed("count") || changed("every") || changed("body") || changed("client-ip")):
		return errors.New("--count, --every, --body and --client-ip go with --request; a log has its own")
	case s.count < 1 || s.count > 100_000_000 || s.every < 0 || s.every.Hours()*float64(s.count) > 20*366*24 || s.reorder < 1:
		return errors.New("--count is from 1 to 100,000,000, --reorder at least 1, and --every not negative; all must fit into 20 years")
	}
	sim, err := simulate.New(s.path, *s.config)
	output, _ := os.Stat(s.html) // SameFile takes nil for different
	for _, name := range slices.Concat(s.logs, sim.Files) {
		if input, _ := os.Stat(name); os.SameFile(input, output) {
			return fmt.Errorf("--html would overwrite %s; name another file", name)
		}
	}
	if printProblems(s.command.ErrOrStderr(), sim.Result); err != nil {
		return errReported
	}
	header, err := s.header()
	if err != nil {
		return err
	}
	run := s.repeat
	if len(s.logs) > 0 {
		run = s.replay
	}
	report, err := run(sim, header)
	if err != nil {
		return err
	}
	if s.json {
		err = writeJSON(s.command.OutOrStdout(), report)
	} else {
		err = report.WriteText(s.command.OutOrStdout())
	}
	if err != nil || s.html == "" {
		return err
	}
	var page bytes.Buffer
	if err := report.WriteHTML(&page); err != nil {
		return err
	}
	return os.WriteFile(s.html, page.Bytes(), 0o644)
}

func (s *simulation) header() (fields []services.Field, err error) {
	for _, line := range s.headers {
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) {
			return nil, fmt.Errorf(`--header %q: write "Name: value"`, line)
		}
		fields = append(fields, services.Field{Name: name, Value: strings.TrimSpace(value)})
	}
	return fields, nil
}

func (s *simulation) repeat(sim *simulate.Simulator, header []services.Field) (*simulate.Report, error) {
	if _, ok := pipeline.ParseAddress(s.clientIP); !ok {
		return nil, fmt.Errorf("--client-ip %q is not an address; write one such as 192.0.2.1", s.clientIP)
	}
	requests := make([]simulate.Request, len(s.requests))
	for i, line := range s.requests {
		parts := append([]string{"GET"}, strings.Fields(line)...)
		if len(parts) < 2 || len(parts) > 3 || !strings.HasPrefix(parts[len(parts)-1], "/") {
			return nil, fmt.Errorf(`--request %q: write a method and a path, such as "GET /hello"`, line)
		}
		r := &requests[i]
		r.Method, r.Target, r.Client = strings.ToUpper(parts[len(parts)-2]), parts[len(parts)-1], s.clientIP
		r.Header, r.Body = header, []byte(s.body)
	}
	return simulate.NewTally(sim).Repeat(requests, s.count, s.every), nil
}

func (s *simulation) replay(sim *simulate.Simulator, header []services.Field) (*simulate.Report, error) {
	share, err := parseShare(s.share)
	if err != nil {
		return nil, err
	}
	var adviser *simulate.Adviser
	if s.suggest || s.command.Flags().Changed("refuse-at-most") {
		if adviser, err = simulate.NewAdviser(s.path, *s.config); err != nil {
			return nil, err
		}
		defer adviser.Close()
	}
	bar, logs := newProgress(s.command.ErrOrStderr()), make([]simulate.Log, len(s.logs))
	defer bar.erase()
	for i, name := range s.logs {
		from := s.command.InOrStdin()
		if name != "-" {
			file, err := os.Open(name)
			if err != nil {
				return nil, fmt.Errorf("cannot read the log %s: %w; check its name", name, text.Cause(err))
			}
			defer file.Close()
			from = file
		}
		logs[i] = simulate.Log{Name: name, Reader: bar.track(from)}
	}
	tally := simulate.NewTally(sim)
	reading, err := simulate.Read(logs, s.reorder, func(r *simulate.Request) {
		r.Header = header
		if sim.Offer(r); adviser != nil {
			adviser.Offer(r)
		}
	})
	if err != nil {
		return nil, err
	}
	report := tally.Report(reading)
	if adviser != nil {
		bar.say("trying settings")
		report.Suggestions, err = adviser.Suggest(share)
		if len(report.Suggestions) == 0 {
			report.Notes = append(report.Notes, "There is nothing to suggest, since no request reached a spike arrest or no setting refuses so few.")
		}
	}
	return report, err
}

// parseShare reads "0.1%" or "0.001".
func parseShare(given string) (float64, error) {
	number, percent := strings.CutSuffix(strings.TrimSpace(given), "%")
	share, err := strconv.ParseFloat(number, 64)
	if percent {
		share /= 100
	}
	if valid := err == nil && share >= 0 && share < 1; !valid {
		return 0, fmt.Errorf("--refuse-at-most %q: write a share below the whole, such as 0.1%%", given)
	}
	return share, nil
}
