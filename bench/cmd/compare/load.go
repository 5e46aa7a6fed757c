//go:build linux

package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// sample is one run of a load.
type sample struct {
	cpu     float64 // µs for each request
	rate    float64 // requests a second
	p99     float64 // ms
	total   float64
	refused float64
}

var (
	totalLine   = regexp.MustCompile(`(\d+) requests in`)
	refusedLine = regexp.MustCompile(`Non-2xx.*: (\d+)`)
	rateLine    = regexp.MustCompile(`Requests/sec:\s+([\d.]+)`)
	p99Line     = regexp.MustCompile(`\s99%\s+(\S+)`)
	errorLine   = regexp.MustCompile(`Socket errors.*`)
)

func (tb *testbed) load(p *process, s scenario, seconds int) (sample, error) {
	url := "http://" + p.address + s.path
	if s.tls {
		url = "https://" + p.address + s.path
	}
	run := tb.wrk
	if s.http2 {
		run = tb.h2load
	}
	before := p.cpu()
	got, err := run(url, s, seconds)
	if err != nil {
		return sample{}, err
	}
	if got.total == 0 {
		return sample{}, errors.New("no request was answered; is the machine busy?")
	}
	got.cpu = float64((p.cpu() - before).Microseconds()) / got.total
	return got, nil
}

// h2load has 16 connections with 4 streams each, and logs each request's status and time.
func (tb *testbed) h2load(url string, _ scenario, seconds int) (sample, error) {
	var urls strings.Builder
	for page := range variedRequests {
		fmt.Fprintf(&urls, "%s?page=%d\n", url, page)
	}
	if err := errors.Join(tb.write("urls", urls.String()), tb.write("h2load.log", "")); err != nil {
		return sample{}, err
	}
	out, err := exec.Command("taskset", "-c", "1", "h2load", "-c16", "-m4", fmt.Sprint("-D", seconds), "-H", "X-Key: k",
		"-i", tb.path("urls"), "--log-file", tb.path("h2load.log")).Output()
	log, _ := os.ReadFile(tb.path("h2load.log")) // an empty one is reported next
	if err != nil || len(log) == 0 || !bytes.Contains(out, []byte("protocol: h2")) || !bytes.Contains(out, []byte(" 0 errored")) {
		return sample{}, fmt.Errorf("h2load failed: %s (%w)", out, err)
	}
	var got sample
	var times []float64
	for line := range strings.Lines(string(log)) {
		fields := strings.Fields(line) // the start, the status and the microseconds
		micros, _ := strconv.ParseFloat(fields[2], 64)
		times = append(times, micros/1000)
		if fields[1] != "200" {
			got.refused++
		}
	}
	slices.Sort(times)
	got.total = float64(len(times))
	got.rate = got.total / float64(seconds)
	got.p99 = times[len(times)*99/100]
	return got, nil
}

func (tb *testbed) wrk(url string, s scenario, seconds int) (sample, error) {
	args := []string{"-c", "1", "wrk", "-t1", "-c64", "--latency", fmt.Sprintf("-d%ds", seconds), "-H", "X-Key: k"}
	for _, header := range s.headers {
		args = append(args, "-H", header)
	}
	script := "varied.lua"
	if s.keys {
		script = "keys.lua"
	}
	args = append(args, "-s", tb.path(script), url)
	if s.body != "" {
		args = append(args, "--", s.body)
	}
	out, err := exec.Command("taskset", args...).Output()
	if failure := errorLine.Find(out); err != nil || failure != nil {
		return sample{}, fmt.Errorf("wrk failed: %s (%w)", failure, err)
	}
	find := func(line *regexp.Regexp) string {
		if found := line.FindSubmatch(out); found != nil {
			return string(found[1])
		}
		return "0"
	}
	number := func(line *regexp.Regexp) float64 {
		n, _ := strconv.ParseFloat(find(line), 64) // the pattern allows only digits
		return n
	}
	p99, err := time.ParseDuration(find(p99Line))
	return sample{
		rate:    number(rateLine),
		p99:     p99.Seconds() * 1000,
		total:   number(totalLine),
		refused: number(refusedLine),
	}, err
}

// compare runs one load on each gateway in turn. The first is the measure of the others.
func (tb *testbed) compare(s scenario, rounds, seconds int, names []string) error {
	gateways := make([]*process, len(names))
	samples := make([][]sample, len(names))
	for i, name := range names {
		p, err := tb.gateway(name, s)
		if err != nil {
			return err
		}
		defer p.stop()
		gateways[i] = p
	}
	for round := range rounds * len(names) {
		i := round % len(names)
		if s.keys { // a key is live for a minute, so each gateway is filled and then measured
			i = round / rounds
		}
		if s.keys && round%rounds == 0 {
			if err := fillKeys(gateways[i].address); err != nil {
				return err
			}
		}
		p := gateways[i]
		got, err := tb.load(p, s, seconds)
		if err != nil {
			return fmt.Errorf("%s: %w", names[i], err)
		}
		if s.refused && got.refused < got.total*0.99 || !s.refused && got.refused > 0 {
			return fmt.Errorf("%s refused %.0f of %.0f", names[i], got.refused, got.total)
		}
		samples[i] = append(samples[i], got)
	}
	report(s.name, names, samples)
	return nil
}

// report prints each gateway's median round by its CPU ratio, so that a line's ratio,
// times and rate agree. The first gateway's figures of that round stand beside them.
func report(load string, names []string, samples [][]sample) {
	first := samples[0]
	for i, name := range names[1:] {
		own := samples[i+1]
		ratio := func(round int) float64 { return own[round].cpu / first[round].cpu }
		rounds := make([]int, len(own))
		for round := range rounds {
			rounds[round] = round
		}
		slices.SortFunc(rounds, func(a, b int) int { return cmp.Compare(ratio(a), ratio(b)) })
		median := rounds[len(rounds)/2]
		ours := own[median]
		theirs := first[median]
		fmt.Printf("%-18s %-16s %5.2f  %4.2f-%4.2f %6.1f /%6.1f %7.0f /%7.0f %6.2f /%6.2f\n",
			load, name+"/"+names[0], ratio(median), ratio(rounds[0]), ratio(rounds[len(rounds)-1]),
			ours.cpu, theirs.cpu, ours.rate, theirs.rate, ours.p99, theirs.p99)
	}
}
