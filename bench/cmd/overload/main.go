//go:build linux

// Command overload sends a spike to a CPU-bound server: directly, through
// sluice shield, and through failsafe-go's adaptive limiter. It starts them all
// itself, on loopback, and needs Linux, two cores and taskset.
//
//	taskset -c 1 go run ./cmd/overload [-svg ../docs/spike.svg]
//
// The server has core 0, and the gateway shares core 1 with the clients.
// TestModel compares the same limiters on modelled back ends.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/sluice-gateway/sluice/gateway/cli"
)

const (
	patience    = 2 * time.Second       // a client then gives up
	requestWork = 10 * time.Millisecond // so the server can answer about 100 a second
)

var spikePhases = []phase{
	{length: 5 * time.Second, rate: 50},
	{length: 15 * time.Second, rate: 300},
	{length: 10 * time.Second, rate: 50},
}

func main() {
	log.SetFlags(0)
	switch {
	case len(os.Args) > 1 && os.Args[1] == "shield":
		cli.Main()
	case len(os.Args) == 4 && os.Args[1] == "backend":
		log.Fatal(serveHashes(os.Args[2], os.Args[3]))
	case len(os.Args) == 4 && os.Args[1] == "failsafe":
		log.Fatal(serveFailsafe(os.Args[2], os.Args[3]))
	}
	svg := flag.String("svg", "", "draw the runs with and without the shield in this `file`")
	flag.Parse()
	if err := run(*svg); err != nil {
		log.Fatal(err)
	}
}

func run(svg string) error {
	rounds := roundsFor(requestWork)
	runs := map[string][]call{}
	for _, gateway := range []string{"none", "shield", "failsafe"} {
		calls, err := sendSpike(gateway, rounds)
		if err != nil {
			return fmt.Errorf("%s: %w", gateway, err)
		}
		runs[gateway] = calls
		for i, name := range []string{"before", "spike", "after"} {
			printPhase(gateway+", "+name, calls, i)
		}
	}
	if svg == "" {
		return nil
	}
	return os.WriteFile(svg, drawSpike(runs["none"], runs["shield"]), 0o600)
}

func printPhase(name string, calls []call, index int) {
	offered := 0
	for _, c := range calls {
		if c.phase == index {
			offered++
		}
	}
	answers := latencies(calls, func(c call) bool { return c.phase == index })
	rate := float64(len(answers)) / spikePhases[index].length.Seconds()
	fmt.Printf("%-17s %4d of %4d in time, %5.1f a second, median %4.0f ms, p99 %4.0f ms\n",
		name, len(answers), offered, rate, 1000*quantile(answers, 0.5), 1000*quantile(answers, 0.99))
}

// sendSpike gives each gateway a new back end and the same arrivals.
func sendSpike(gateway string, rounds int) ([]call, error) {
	backend, err := startChild("0", "backend", strconv.Itoa(rounds))
	if err != nil {
		return nil, err
	}
	defer backend.stop()
	front := backend
	if gateway != "none" {
		args := []string{gateway, backend.url}
		if gateway == "shield" {
			args = append(args, "--listen")
		}
		front, err = startChild("1", args...)
		if err != nil {
			return nil, err
		}
		defer front.stop()
	}
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 1000}}
	defer client.CloseIdleConnections()
	calls := poisson(rand.New(rand.NewPCG(1, 0)), spikePhases)
	offer(calls, patience, func(ctx context.Context, _ int) bool { return get(ctx, client, front.url) })
	return calls, nil
}

func get(ctx context.Context, client *http.Client, url string) bool {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return false
	}
	response, err := client.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return err == nil && response.StatusCode == http.StatusOK
}
