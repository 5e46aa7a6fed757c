//go:build linux

package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const sluiceSpec = `swagger: "2.0"
x-a127-services:
  shut: {provider: volos-spikearrest-memory, options: {rate: 1pm, maxKeys: 2000000}}
  open: {provider: volos-spikearrest-memory, options: {rate: 1000000ps, burst: 100000}}
  queue: {provider: volos-spikearrest-memory, options: {rate: 1pm, bufferSize: 20000}}
  paced: {provider: volos-spikearrest-memory, options: {rate: 1000ps, bufferSize: 1000}}
paths:
  /refuse: {x-a127-apply: {shut: {key: {ref: request.header.x-key}}}, get: {}}
  /helper: {x-a127-apply: {shut: {key: {helper: bench, function: key}}}, get: {}}
  /forward: {x-a127-apply: {open: {key: {ref: request.header.x-key}}}, get: {}}
  /large: {x-a127-apply: {open: {key: {ref: request.header.x-key}}}, get: {}}
  /queue: {x-a127-apply: {queue: {}}, get: {}}
  /paced: {x-a127-apply: {paced: {}}, get: {}}
`

// bareSpec forwards with no policy, and concurrencySpec with a learned limit alone.
const (
	bareSpec = `swagger: "2.0"
paths: {/forward: {get: {}}}
`
	concurrencySpec = bareSpec + `x-a127-services: {shield: {provider: sluice-concurrency}}
x-a127-apply: {shield: {}}
`
)

const nginxFrame = `daemon off; %s; pid %s/nginx-%s.pid; error_log stderr crit;
events { worker_connections 4096; }
http { access_log off; keepalive_requests 100000000; %s }`

const nginxBackend = `server { listen %s; location / { return 200 '{"message":"Hello, stranger!"}'; } location /large { root %s; } }`

const nginxGateway = `
limit_req_zone $http_x_key zone=open:10m rate=1000000r/s; limit_req_zone $http_x_key zone=shut:256m rate=1r/m;
upstream back { server %s; keepalive 256; keepalive_requests 100000000; }
server { listen %s reuseport; limit_req_status 429; proxy_http_version 1.1; proxy_buffers 32 4k;
  proxy_set_header Connection ""; proxy_set_header X-Forwarded-For $remote_addr;
  location / { limit_req zone=open burst=100000 nodelay; proxy_pass http://back; }
  location /refuse { limit_req zone=shut; proxy_pass http://back; }
  location /helper { limit_req zone=shut; proxy_pass http://back; } }`

const haproxyConfig = `global
  nbthread %d
  maxconn 4000
defaults
  mode http
  timeout connect 5s
  timeout client 30s
  timeout server 30s
frontend front
  bind %s
  stick-table type string len 16 size 2m expire 60s store http_req_rate(60s)
  http-request track-sc0 req.hdr(x-key)
  http-request deny deny_status 429 if { path /refuse /helper } { sc_http_req_rate(0) gt 1 }
  option forwardfor
  default_backend back
backend back
  http-reuse always
  server one %s
`

// millionKeysScript gives each of wrk's requests the next key.
const millionKeysScript = `local n = 0
request = function()
  n = n % 1000000 + 1
  return "GET /refuse HTTP/1.1\r\nHost: bench\r\nX-Key: k" .. n .. "\r\n\r\n"
end`

// uniqueHeaderScript gives each request a header that no other has.
const uniqueHeaderScript = `local n = 0
request = function()
  n = n + 1
  return "GET " .. wrk.path .. " HTTP/1.1\r\nHost: bench\r\nX-Key: k\r\nX-Number: " .. n .. "\r\n\r\n"
end`

// testbed is a scratch folder and a back end.
type testbed struct {
	dir     string
	backend *process
}

func newTestbed() (*testbed, error) {
	for _, tool := range []string{"nginx", "haproxy", "wrk", "taskset"} {
		if _, err := exec.LookPath(tool); err != nil {
			return nil, fmt.Errorf("%w; on Debian, install nginx-light, haproxy and wrk", err)
		}
	}
	dir, err := os.MkdirTemp("", "sluice-compare")
	if err != nil {
		return nil, err
	}
	tb := &testbed{dir: dir}
	err = errors.Join(
		tb.write("large", strings.Repeat("x", 64<<10)),
		tb.write("keys.lua", millionKeysScript),
		tb.write("unique.lua", uniqueHeaderScript),
		tb.write("swagger.yaml", sluiceSpec),
		tb.write("bare.yaml", bareSpec),
		tb.write("limited.yaml", concurrencySpec),
	)
	if err == nil {
		address := freeAddress()
		tb.backend, err = tb.nginx("1", "back", address, fmt.Sprintf(nginxBackend, address, dir))
	}
	if err != nil {
		tb.close()
	}
	return tb, err
}

func (tb *testbed) close() {
	tb.backend.stop()
	_ = os.RemoveAll(tb.dir) // it is in the system's scratch folder
}

func (tb *testbed) write(name, content string) error {
	return os.WriteFile(filepath.Join(tb.dir, name), []byte(content), 0o600)
}

func (tb *testbed) nginx(cores, name, address, http string) (*process, error) {
	workers := "master_process off"
	if strings.Contains(cores, ",") {
		workers = "worker_processes 2"
	}
	if err := tb.write(name+".conf", fmt.Sprintf(nginxFrame, workers, tb.dir, name, http)); err != nil {
		return nil, err
	}
	return start(cores, address, "nginx", "-e", "stderr", "-c", filepath.Join(tb.dir, name+".conf"))
}

func (tb *testbed) gateway(name string, s scenario) (*process, error) {
	cores := cmp.Or(s.cores, "0")
	address := freeAddress()
	specName := "swagger.yaml"
	switch name {
	case "nginx":
		return tb.nginx(cores, "front", address, fmt.Sprintf(nginxGateway, tb.backend.address, address))
	case "haproxy":
		threads := strings.Count(cores, ",") + 1
		config := fmt.Sprintf(haproxyConfig, threads, address, tb.backend.address)
		if err := tb.write("haproxy.cfg", config); err != nil {
			return nil, err
		}
		return start(cores, address, "haproxy", "-db", "-f", filepath.Join(tb.dir, "haproxy.cfg"))
	case "bare", "limited":
		specName = name + ".yaml"
	case "+admin":
		s.flags = []string{"--admin", freeAddress()}
	case "+log":
		s.flags = []string{"--access-log", os.DevNull}
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	spec := filepath.Join(tb.dir, specName)
	command := []string{self, "serve", spec, "--listen", address, "--upstream", "http://" + tb.backend.address}
	return start(cores, address, append(command, s.flags...)...)
}

func freeAddress() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "127.0.0.1:0" // the server then fails to come up, and that is reported
	}
	defer listener.Close()
	return listener.Addr().String()
}

// process is a server that this program has started.
type process struct {
	*exec.Cmd
	address string
}

func start(cores, address string, command ...string) (*process, error) {
	args := append([]string{"-c", cores}, command...)
	p := &process{Cmd: exec.Command("taskset", args...), address: address}
	var output strings.Builder
	p.Stderr = &output
	p.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := p.Start(); err != nil {
		return nil, err
	}
	for range 500 {
		if conn, err := net.Dial("tcp", address); err == nil {
			return p, conn.Close()
		}
		time.Sleep(10 * time.Millisecond)
	}
	p.stop()
	return nil, fmt.Errorf("%s did not start: %s", command[0], output.String())
}

func (p *process) stop() {
	if p != nil {
		_ = syscall.Kill(-p.Process.Pid, syscall.SIGKILL) // with its workers; it may have ended already
		_ = p.Wait()
	}
}

// cpu returns the time that the process and its workers have run for.
func (p *process) cpu() (total time.Duration) {
	pid := strconv.Itoa(p.Process.Pid)
	workers, _ := os.ReadFile("/proc/" + pid + "/task/" + pid + "/children")
	for _, pid := range append(strings.Fields(string(workers)), pid) {
		stat, _ := os.ReadFile("/proc/" + pid + "/stat")
		// The command's name may hold spaces, so fields are counted from its closing bracket.
		afterName := stat[bytes.LastIndexByte(stat, ')')+1:]
		if fields := strings.Fields(string(afterName)); len(fields) > 12 {
			user, _ := strconv.Atoi(fields[11])
			system, _ := strconv.Atoi(fields[12])
			total += time.Duration(user+system) * 10 * time.Millisecond
		}
	}
	return total
}

// resident returns the process's memory in KiB.
func (p *process) resident() (kib float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	_, _ = fmt.Sscan(rest, &kib) // 0 shows that it could not be read
	return kib
}
