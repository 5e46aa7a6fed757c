//go:build linux

package main

import (
	"crypto/sha256"
	"fmt"
	"log"
	"math"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"github.com/failsafe-go/failsafe-go/adaptivelimiter"
)

func hash(rounds int) byte {
	var block [4096]byte
	for range rounds {
		sum := sha256.Sum256(block[:])
		copy(block[:], sum[:])
	}
	return block[0]
}

// roundsFor returns how many rounds of hash take that long on an undisturbed core.
func roundsFor(work time.Duration) int {
	const trialRounds = 1000
	quickest := time.Duration(math.MaxInt64)
	for range 50 {
		start := time.Now()
		hash(trialRounds)
		quickest = min(quickest, time.Since(start))
	}
	return int(trialRounds * work / quickest)
}

// serveHashes is the back end. It does not notice that a client has left.
func serveHashes(roundsText, address string) error {
	rounds, err := strconv.Atoi(roundsText)
	if err != nil {
		return err
	}
	return serve(address, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, hash(rounds))
	})
}

// serveFailsafe is a reverse proxy with failsafe-go's limiter at its defaults.
func serveFailsafe(upstream, address string) error {
	target, err := url.Parse(upstream)
	if err != nil {
		return err
	}
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = &http.Transport{MaxIdleConnsPerHost: 1000}
	limiter := adaptivelimiter.NewWithDefaults[any]()
	return serve(address, func(w http.ResponseWriter, r *http.Request) {
		permit, ok := limiter.TryAcquirePermit()
		if !ok {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		defer func() {
			if r.Context().Err() == nil {
				permit.Record()
			} else {
				permit.Drop()
			}
		}()
		proxy.ServeHTTP(w, r)
	})
}

func serve(address string, handler http.HandlerFunc) error {
	server := &http.Server{Addr: address, Handler: handler, ReadHeaderTimeout: time.Minute}
	return server.ListenAndServe()
}

// child is this program, run again as a server.
type child struct {
	command *exec.Cmd
	url     string
}

// startChild runs this program on one core, with args and then a free address.
func startChild(core string, args ...string) (*child, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	address := listener.Addr().String()
	if err := listener.Close(); err != nil {
		return nil, err
	}
	command := exec.Command("taskset", "-c", core, self)
	command.Args = append(command.Args, args...)
	command.Args = append(command.Args, address)
	command.Stderr = log.Writer()
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := command.Start(); err != nil {
		return nil, err
	}
	c := &child{command: command, url: "http://" + address}
	for range 500 {
		if conn, err := net.Dial("tcp", address); err == nil {
			return c, conn.Close()
		}
		time.Sleep(10 * time.Millisecond)
	}
	c.stop()
	return nil, fmt.Errorf("%s did not listen on %s within 5 s", args[0], address)
}

func (c *child) stop() {
	_ = c.command.Process.Kill() // it may have ended already
	_ = c.command.Wait()
}
