//go:build unix

// Command soak reloads a gateway 100 times under load and abuse, all on
// loopback. It fails if a request is lost, if a limit slips, or if memory,
// goroutines or descriptors do not come back to where they began. It then floods
// a gateway with costly bodies, and fails if they take too much memory or hold
// other requests up.
//
//	go run ./cmd/soak [-load 10] [-only reloads|bodies]
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/sluice-gateway/sluice/gateway/cli"
)

const (
	reloads = 100
	limit   = 200 // a second, on /limited
)

// spec differs from reload to reload in a path's name.
const spec = `swagger: "2.0"
x-a127-services:
  limit: {provider: volos-spikearrest-memory, options: {rate: 200ps, bufferSize: 4}}
  perKey: {provider: volos-spikearrest-memory, options: {rate: 12pm, key: {ref: request.queryparam.k}}}
  queue: {provider: volos-spikearrest-memory, options: {rate: 1ps, bufferSize: 1000}}
paths:
  /open: {get: {}, post: {}}
  /limited: {x-a127-apply: {limit: {}}, get: {}}
  /keyed: {x-a127-apply: {perKey: {}}, get: {}}
  /queue: {x-a127-apply: {queue: {}}, get: {}}
  /flaky: {x-a127-upstream: "http://%s", get: {}}
  /version%d: {get: {}}
`

func main() {
	if len(os.Args) > 1 && os.Args[1] == "serve" { // this program is the gateway too
		collect := make(chan os.Signal, 1)
		signal.Notify(collect, syscall.SIGUSR1)
		go func() {
			for range collect {
				debug.FreeOSMemory() // left alone, Go does this within minutes
			}
		}()
		cli.Main()
	}
	if len(os.Args) == 4 && os.Args[1] == "flood" { // and the clients of a flood
		if err := floodMain(os.Args[2], os.Args[3]); err != nil {
			log.Fatal(err)
		}
		return
	}
	load := flag.Int("load", 1, "multiplies the number of clients, up to 20")
	only := flag.String("only", "", "runs one part: reloads or bodies")
	flag.Parse()
	log.SetFlags(0)
	*load = min(max(*load, 1), 20)
	var err error
	switch *only {
	case "":
		err = errors.Join(runReloads(*load), runFloods(100**load))
	case "reloads":
		err = runReloads(*load)
	case "bodies":
		err = runFloods(100 * *load)
	default:
		err = fmt.Errorf("-only cannot be %q; use reloads or bodies", *only)
	}
	if err != nil {
		log.Fatal("FAIL: ", err)
	}
	fmt.Println("PASS")
}

// gateway is the process under test.
type gateway struct {
	*exec.Cmd
	path    string // of the spec
	address string
	admin   string
	flaky   string // the address of a back end that comes and goes
}

func runReloads(load int) error {
	dir, err := os.MkdirTemp("", "sluice-soak")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	g := &gateway{
		path:    filepath.Join(dir, "swagger.yaml"),
		address: freeAddress(),
		admin:   freeAddress(),
		flaky:   freeAddress(),
	}
	steady := freeAddress()
	stopBackend := startBackend(steady)
	defer stopBackend()
	if err := g.start(steady); err != nil {
		return err
	}
	defer func() {
		_ = g.Process.Kill() // it may have died already
		_ = g.Wait()
	}()

	before := g.usage()
	began := time.Now()
	t := startTraffic(g, load)
	for version := 1; version <= reloads && err == nil; version++ {
		err = g.reload(version)
	}
	peak := g.usage()
	t.stop()
	elapsed := time.Since(began)
	most := int64(elapsed.Seconds()*limit) + 1
	fmt.Printf("%d reloads in %.0f s: %d requests, %d lost; %d new keys, %d slow clients, %d hang-ups, %d answers of 502\n",
		reloads, elapsed.Seconds(), t.requests.Load(), t.lost.Load(), t.keys.Load(), t.slow.Load(), t.hangUps.Load(), t.badGateway.Load())
	fmt.Printf("the limit passed %d of at most %d\n", t.limited.Load(), most)

	after := g.usage()
	deadline := time.Now().Add(time.Minute)
	for !after.near(before) && time.Now().Before(deadline) {
		time.Sleep(time.Second)
		after = g.usage()
	}
	fmt.Printf("before: %v\nloaded: %v\nafter:  %v\n", before, peak, after)
	switch {
	case t.lost.Load() > 0:
		return errors.Join(err, fmt.Errorf("requests were lost, the first to: %v", t.firstLoss.Load()))
	case t.limited.Load() > most:
		return errors.Join(err, errors.New("the limit slipped"))
	case !after.near(before):
		return errors.Join(err, errors.New("something was not given back"))
	}
	return err
}

func (g *gateway) start(upstream string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := g.write(0); err != nil {
		return err
	}
	g.Cmd = exec.Command(self, "serve", g.path, "--listen", g.address, "--admin", g.admin, "--upstream", "http://"+upstream,
		"--access-log", os.DevNull, "--head-timeout", "1s", "--stall-timeout", "1s")
	if err := g.Start(); err != nil {
		return err
	}
	return g.await(0)
}

func (g *gateway) write(version int) error {
	return os.WriteFile(g.path, fmt.Appendf(nil, spec, g.flaky, version), 0o600)
}

func (g *gateway) reload(version int) error {
	time.Sleep(200 * time.Millisecond)
	return errors.Join(g.write(version), g.Process.Signal(syscall.SIGHUP), g.await(version))
}

func (g *gateway) await(version int) error {
	for range 1000 {
		if status, _, _ := get(oneShotClient, fmt.Sprintf("http://%s/version%d", g.address, version)); status == http.StatusOK {
			return nil
		}
		time.Sleep(10 * time.Millisecond)
	}
	return fmt.Errorf("version %d of the spec never served", version)
}

type usage struct{ heap, goroutines, descriptors float64 }

func (u usage) String() string {
	return fmt.Sprintf("%.1f MiB of heap, %.0f goroutines, %.0f descriptors", u.heap/(1<<20), u.goroutines, u.descriptors)
}

// near allows for the runtime's records of the goroutines that have ended.
func (u usage) near(start usage) bool {
	return u.heap < start.heap+2<<20 && u.goroutines <= start.goroutines+1 && u.descriptors <= start.descriptors+1
}

func (g *gateway) usage() (u usage) {
	_ = g.Process.Signal(syscall.SIGUSR1) // if it has died, the requests say so
	time.Sleep(200 * time.Millisecond)
	_, metrics, _ := get(oneShotClient, "http://"+g.admin+"/metrics")
	for name, into := range map[string]*float64{
		"go_memstats_heap_alloc_bytes": &u.heap,
		"go_goroutines":                &u.goroutines,
		"process_open_fds":             &u.descriptors,
	} {
		_, rest, _ := strings.Cut(metrics, "\n"+name+" ")
		_, _ = fmt.Sscan(rest, into) // 0 shows that it could not be read
	}
	return u
}

var oneShotClient = &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

func get(client *http.Client, url string) (status int, body string, err error) {
	response, err := client.Get(url)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	return response.StatusCode, string(data), err
}

func freeAddress() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

// startBackend serves on the address until the function that it returns is called.
func startBackend(address string) (kill func()) {
	server := &http.Server{
		Addr: address,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			fmt.Fprint(w, "ok")
		}),
	}
	go func() { _ = server.ListenAndServe() }() // a failure shows as 502s
	return func() { _ = server.Close() }
}
