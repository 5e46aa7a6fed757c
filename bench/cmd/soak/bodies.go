//go:build unix

package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// What a gateway with default settings must keep to in a flood of bodies.
const (
	maxPeakRSS = 512 << 20
	maxLatency = 250 * time.Millisecond
)

const bodiesSpec = `swagger: "2.0"
paths:
  /version0: {get: {}}
  /lists:
    post:
      parameters:
        - {name: list, in: body, schema: {type: array, items: {type: [integer, array, object]}}}
`

// flood is one kind of costly body: 1 MiB of an array that repeats an item.
type flood struct {
	item    string
	gzipped bool
	status  int // of a request that is not refused for lack of room
}

func runFloods(clients int) error {
	var failures []error
	for _, gzipped := range []bool{true, false} {
		for _, item := range []string{`0`, `[]`, `{}`, `{"":{"":{}}}`, `""`} {
			f := flood{item: item, gzipped: gzipped, status: http.StatusOK}
			if item == `""` {
				f.status = http.StatusBadRequest
			}
			if err := f.run(clients); err != nil {
				failures = append(failures, fmt.Errorf("%v: %w", f, err))
			}
		}
	}
	return errors.Join(failures...)
}

func (f flood) String() string { return fmt.Sprintf("[%s,…] gzipped=%t", f.item, f.gzipped) }

func (f flood) request() []byte {
	count := (1<<20 - 1) / (len(f.item) + 1)
	body := []byte("[" + strings.Repeat(f.item+",", count-1) + f.item + "]")
	coding := "identity"
	if f.gzipped {
		var buffer bytes.Buffer
		writer := gzip.NewWriter(&buffer)
		_, _ = writer.Write(body) // a buffer takes everything
		_ = writer.Close()
		body = buffer.Bytes()
		coding = "gzip"
	}
	const head = "POST /lists HTTP/1.1\r\nHost: soak\r\nContent-Type: application/json\r\n"
	return fmt.Appendf(nil, head+"Content-Encoding: %s\r\nContent-Length: %d\r\n\r\n%s", coding, len(body), body)
}

// run floods a gateway of its own, so that the peak is this flood's.
func (f flood) run(clients int) error {
	dir, err := os.MkdirTemp("", "sluice-soak")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	backend := freeAddress()
	stopBackend := startBackend(backend)
	defer stopBackend()
	g, err := startWithDefaults(filepath.Join(dir, "swagger.yaml"), backend)
	if err != nil {
		return err
	}
	statuses, slowest, err := f.send(g, clients)
	peak := g.killForPeakRSS()
	fmt.Printf("%d of %v: %d MiB at the peak, %v for other requests at most, statuses %v\n",
		clients, f, peak>>20, slowest.Round(time.Millisecond), statuses)
	switch {
	case err != nil:
		return err
	case peak > maxPeakRSS:
		return errors.New("it took too much memory")
	case slowest > maxLatency:
		return errors.New("it held up another request")
	case statuses[f.status] == 0 || statuses[f.status]+statuses[http.StatusServiceUnavailable] < clients:
		return fmt.Errorf("the statuses were %v, not %d and 503", slices.Sorted(maps.Keys(statuses)), f.status)
	}
	return nil
}

func startWithDefaults(path, upstream string) (*gateway, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(path, []byte(bodiesSpec), 0o600); err != nil {
		return nil, err
	}
	g := &gateway{path: path, address: freeAddress()}
	g.Cmd = exec.Command(self, "serve", path, "--listen", g.address, "--upstream", "http://"+upstream)
	if err := g.Start(); err != nil {
		return nil, err
	}
	if err := g.await(0); err != nil {
		g.killForPeakRSS()
		return nil, err
	}
	return g, nil
}

// killForPeakRSS ends the gateway, and returns the most bytes that it had resident.
func (g *gateway) killForPeakRSS() int64 {
	_ = g.Process.Kill() // it may have died already
	_ = g.Wait()
	peak := g.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS != "darwin" {
		peak *= 1024
	}
	return peak
}

// send has all clients post at once. Until the last is answered, it times a GET
// on another route and a small body on the same one. The clients are a process
// of their own, or those requests would queue behind them before they were sent.
func (f flood) send(g *gateway, clients int) (statuses map[int]int, slowest time.Duration, err error) {
	var output bytes.Buffer
	command := exec.Command(g.Path, "flood", g.address, strconv.Itoa(clients))
	command.Stdin = bytes.NewReader(f.request())
	command.Stdout = &output
	command.Stderr = os.Stderr
	ended := make(chan error, 1)
	go func() { ended <- command.Run() }()
	probes := []string{
		"GET /version0 HTTP/1.1\r\nHost: soak\r\n\r\n",
		"POST /lists HTTP/1.1\r\nHost: soak\r\nContent-Length: 3\r\n\r\n[1]",
	}
	for i := 0; len(ended) == 0 && err == nil; i++ {
		began := time.Now()
		err = probe(g.address, probes[i%len(probes)])
		slowest = max(slowest, time.Since(began))
		time.Sleep(10 * time.Millisecond)
	}
	if err := errors.Join(err, <-ended); err != nil {
		return nil, slowest, err
	}
	err = json.Unmarshal(output.Bytes(), &statuses)
	return statuses, slowest, err
}

func probe(address, request string) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	if status := exchange(conn, []byte(request)); status != http.StatusOK {
		return fmt.Errorf("another request got %d", status)
	}
	return nil
}

// floodMain sends the request on standard input from so many clients at once,
// and prints how many got each status.
func floodMain(address, count string) error {
	clients, err := strconv.Atoi(count)
	if err != nil {
		return err
	}
	request, err := io.ReadAll(os.Stdin)
	if err != nil {
		return err
	}
	conns := make([]net.Conn, clients)
	for i := range conns {
		conns[i], err = net.Dial("tcp", address)
		if err != nil {
			return err
		}
		// Real clients keep what they have not sent on their own machines.
		if err := conns[i].(*net.TCPConn).SetWriteBuffer(64 << 10); err != nil {
			return err
		}
	}
	answers := make(chan int)
	for _, conn := range conns {
		go func() { answers <- exchange(conn, request) }()
	}
	statuses := map[int]int{}
	for range conns {
		statuses[<-answers]++
	}
	return json.NewEncoder(os.Stdout).Encode(statuses)
}

// exchange returns the status of the answer, or 0 for none. It reads while it
// writes, since a refusal may come before the body has been sent.
func exchange(conn net.Conn, request []byte) int {
	var writer sync.WaitGroup
	defer writer.Wait()
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	writer.Go(func() { _, _ = conn.Write(request) }) // a failure shows in the answer
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}
