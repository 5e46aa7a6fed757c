//go:build linux

package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

// client is one connection that sends GETs.
type client struct {
	net.Conn
	reader *bufio.Reader
}

func dial(address string) (*client, error) {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	if err := conn.SetDeadline(time.Now().Add(10 * time.Minute)); err != nil {
		conn.Close()
		return nil, err
	}
	return &client{conn, bufio.NewReaderSize(conn, 1024)}, nil
}

func (c *client) send(path string, key int) error {
	_, err := fmt.Fprintf(c, "GET %s HTTP/1.1\r\nHost: bench\r\nX-Key: k%d\r\n\r\n", path, key)
	return err
}

func (c *client) get(path string, key int) (status int, err error) {
	if err := c.send(path, key); err != nil {
		return 0, err
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return response.StatusCode, err
}

// runClients runs 64 clients.
func runClients(address string, run func(c *client, number int) error) error {
	failures := make([]error, 64)
	var clients sync.WaitGroup
	for i := range failures {
		clients.Go(func() {
			c, err := dial(address)
			if err == nil {
				defer c.Close()
				err = run(c, i)
			}
			failures[i] = err
		})
	}
	clients.Wait()
	return errors.Join(failures...)
}

// fillKeys makes a million keys live.
func fillKeys(address string) error {
	return runClients(address, func(c *client, number int) error {
		for key := number + 1; key <= 1_000_000; key += 64 {
			if _, err := c.get("/refuse", key); err != nil {
				return err
			}
		}
		return nil
	})
}

// memory prints what 10,000 idle and 10,000 waiting connections add to
// Sluice's resident memory.
func (tb *testbed) memory() error {
	for _, flag := range []string{"--fast-lane=true", "--fast-lane=false"} {
		for _, state := range []string{"idle", "waiting"} {
			each, err := tb.memoryPerConnection(flag, state == "waiting")
			if err != nil {
				return err
			}
			fmt.Printf("10,000 %s connections, %s: %.1f KiB each\n", state, flag, each)
		}
	}
	return nil
}

func (tb *testbed) memoryPerConnection(flag string, waiting bool) (kib float64, err error) {
	const count = 10_000
	p, err := tb.gateway("sluice", scenario{flags: []string{flag}})
	if err != nil {
		return 0, err
	}
	defer p.stop()
	before := p.resident()
	for range count {
		c, err := dial(p.address)
		if err != nil {
			return 0, err
		}
		defer c.Close()
		if waiting {
			err = c.send("/queue", 0)
		} else {
			_, err = c.get("/forward", 0)
		}
		if err != nil {
			return 0, err
		}
	}
	time.Sleep(2 * time.Second)
	return (p.resident() - before) / count, nil
}

// pacing keeps a buffer of 1,000 a second full, and prints the rate that comes
// out of it and how late each request is against an even spacing.
func (tb *testbed) pacing(seconds int) error {
	p, err := tb.gateway("sluice", scenario{})
	if err != nil {
		return err
	}
	defer p.stop()
	var mu sync.Mutex
	var passes []time.Duration
	began := time.Now()
	err = runClients(p.address, func(c *client, _ int) error {
		for time.Since(began) < time.Duration(seconds)*time.Second {
			if status, err := c.get("/paced", 0); err != nil || status != http.StatusOK {
				return fmt.Errorf("status %d: %w", status, err)
			}
			mu.Lock()
			passes = append(passes, time.Since(began))
			mu.Unlock()
		}
		return nil
	})
	if err != nil {
		return err
	}
	passes = passes[100:] // after the connections are made
	late := make([]time.Duration, len(passes))
	for i, at := range passes {
		late[i] = at - time.Duration(i)*time.Millisecond
	}
	slices.Sort(late)
	last := len(passes) - 1
	percentile := func(share float64) float64 {
		return (late[int(share*float64(last))] - late[0]).Seconds() * 1000
	}
	fmt.Printf("buffer at 1,000 a second: %.1f a second delivered; late by %.2f ms at the median, %.2f ms at p99, %.2f ms at most\n",
		float64(last)/(passes[last]-passes[0]).Seconds(), percentile(0.5), percentile(0.99), percentile(1))
	return nil
}
