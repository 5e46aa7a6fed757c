//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// traffic is the clients. Each unit of load is ten of them.
type traffic struct {
	address string
	stopped atomic.Bool
	clients sync.WaitGroup

	requests   atomic.Int64
	lost       atomic.Int64
	limited    atomic.Int64 // passed on /limited
	keys       atomic.Int64
	slow       atomic.Int64
	hangUps    atomic.Int64
	badGateway atomic.Int64
	firstLoss  atomic.Value
}

func startTraffic(g *gateway, load int) *traffic {
	t := &traffic{address: g.address}
	fixed := func(path string) func() string { return func() string { return path } }
	for range load {
		for range 2 {
			t.client(fixed("/open"), 200)
			t.client(fixed("/limited"), 200, 429)
			t.client(func() string { return fmt.Sprint("/keyed?k=", t.keys.Add(1)) }, 200)
		}
		t.client(fixed("/flaky"), 200, 502)
		t.stall("GET /open HTTP/1.1\r\nHost:", 5*time.Second, &t.slow)
		t.stall("POST /open HTTP/1.1\r\nHost: x\r\nContent-Length: 100000\r\n\r\nhalf", 5*time.Second, &t.slow)
		t.stall("GET /queue HTTP/1.1\r\nHost: x\r\n\r\n", 20*time.Millisecond, &t.hangUps)
	}
	t.repeat(func() {
		kill := startBackend(g.flaky)
		time.Sleep(time.Second)
		kill()
		time.Sleep(500 * time.Millisecond)
	})
	return t
}

func (t *traffic) repeat(act func()) {
	t.clients.Go(func() {
		for !t.stopped.Load() {
			act()
		}
	})
}

func (t *traffic) stop() {
	t.stopped.Store(true)
	t.clients.Wait()
}

func (t *traffic) recordLoss(cause string) {
	t.lost.Add(1)
	t.firstLoss.CompareAndSwap(nil, cause)
}

// client asks up to 500 times a second on one connection. It does without
// net/http's client, which would hide a lost request by sending it again.
func (t *traffic) client(path func() string, expected ...int) {
	t.repeat(func() {
		conn, err := net.Dial("tcp", t.address)
		if err != nil {
			t.recordLoss(err.Error())
			time.Sleep(time.Second)
			return
		}
		defer conn.Close()
		pace := time.NewTicker(2 * time.Millisecond)
		defer pace.Stop()
		reader := bufio.NewReader(conn)
		for !t.stopped.Load() {
			target := path()
			t.requests.Add(1)
			status, err := roundTrip(conn, reader, target)
			switch {
			case err != nil || !slices.Contains(expected, status):
				t.recordLoss(fmt.Sprint(target, " ", status, " ", err))
				return
			case status == http.StatusBadGateway:
				t.badGateway.Add(1)
			case status == http.StatusOK && target == "/limited":
				t.limited.Add(1)
			}
			<-pace.C
		}
	})
}

func roundTrip(conn net.Conn, reader *bufio.Reader, target string) (status int, err error) {
	if err := conn.SetDeadline(time.Now().Add(30 * time.Second)); err != nil {
		return 0, err
	}
	fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: soak\r\n\r\n", target)
	response, err := http.ReadResponse(reader, nil)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return response.StatusCode, err
}

// stall sends the text, and waits until it is cut off or its patience ends.
func (t *traffic) stall(text string, patience time.Duration, count *atomic.Int64) {
	t.repeat(func() {
		time.Sleep(5 * time.Millisecond)
		if conn, err := net.Dial("tcp", t.address); err == nil {
			defer conn.Close()
			fmt.Fprint(conn, text)
			_ = conn.SetDeadline(time.Now().Add(patience))
			_, _ = io.Copy(io.Discard, conn)
			count.Add(1)
		}
	})
}
