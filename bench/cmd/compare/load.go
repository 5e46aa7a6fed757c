//go:build linux

package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"
)

// sample is one run of wrk.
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
	args := []string{"-c", "1", "wrk", "-t1", "-c64", "--latency", fmt.Sprintf("-d%ds", seconds), "-H", "X-Key: k"}
	for _, header := range s.headers {
		args = append(args, "-H", header)
	}
	if s.script != "" {
		args = append(args, "-s", filepath.Join(tb.dir, s.script))
	}
	before := p.cpu()
	out, err := exec.Command("taskset", append(args, "http://"+p.address+s.path)...).Output()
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
	total := number(totalLine)
	return sample{
		cpu:     float64((p.cpu() - before).Microseconds()) / total,
		rate:    number(rateLine),
		p99:     p99.Seconds() * 1000,
		total:   total,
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
	for i, name := range names {
		median := func(of func(round int) float64) float64 {
			values := make([]float64, rounds)
			for round := range values {
				values[round] = of(round)
			}
			slices.Sort(values)
			return values[rounds/2]
		}
		own := samples[i]
		cpu := median(func(round int) float64 { return own[round].cpu })
		relativeCPU := median(func(round int) float64 { return own[round].cpu / samples[0][round].cpu })
		rate := median(func(round int) float64 { return own[round].rate })
		p99 := median(func(round int) float64 { return own[round].p99 })
		fmt.Printf("%-18s %-8s %9.1f %9.2f %11.0f %8.2f\n", s.name, name, cpu, relativeCPU, rate, p99)
	}
	return nil
}
