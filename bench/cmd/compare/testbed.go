//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/sluice-gateway/sluice/services/apikey"
)

// testbed is a scratch folder and a back end.
type testbed struct {
	dir          string
	backend      *process
	httpsBackend string // its second address
}

func newTestbed() (*testbed, error) {
	for _, tool := range []string{"nginx", "haproxy", "wrk", "h2load", "openssl", "taskset"} {
		if _, err := exec.LookPath(tool); err != nil {
			return nil, fmt.Errorf("%w; on Debian, install nginx-light, haproxy, wrk, nghttp2-client and openssl", err)
		}
	}
	dir, err := os.MkdirTemp("", "sluice-compare")
	if err != nil {
		return nil, err
	}
	tb := &testbed{dir: dir, httpsBackend: freeAddress()}
	err = errors.Join(
		tb.write("large", strings.Repeat("x", 64<<10)),
		tb.write("keys.lua", millionKeysScript),
		tb.write("varied.lua", fmt.Sprintf(wrkScript, variedRequests)),
		tb.write("keys.yaml", "keys: [{client_id: bench, sha256: "+apikey.Hash(apiKey)+"}]"),
		tb.makeCertificate(),
		tb.write("swagger.yaml", sluiceSpec),
		tb.write("bare.yaml", bareSpec),
		tb.write("limited.yaml", concurrencySpec),
	)
	if err == nil {
		address := freeAddress()
		tb.backend, err = tb.nginx("1", "back", address, fmt.Sprintf(nginxBackend, address, tb.httpsBackend, dir))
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

func (tb *testbed) path(name string) string { return filepath.Join(tb.dir, name) }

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
		return tb.nginx(cores, "front", address, tb.nginxGateway(address, s))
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
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	spec := filepath.Join(tb.dir, specName)
	scheme, backend := tb.upstream(s)
	command := []string{self, "serve", spec, "--listen", address, "--upstream", scheme + "://" + backend}
	if s.tls {
		command = append(command, "--tls-cert", tb.path("cert.pem"), "--tls-key", tb.path("key.pem"))
	}
	if s.logged {
		command = append(command, "--access-log", tb.path("sluice.log"))
	}
	return start(cores, address, append(command, s.flags...)...)
}

func (tb *testbed) upstream(s scenario) (scheme, address string) {
	if s.httpsUpstream {
		return "https", tb.httpsBackend
	}
	return "http", tb.backend.address
}

func (tb *testbed) nginxGateway(address string, s scenario) string {
	listen := address
	if s.tls {
		listen += " ssl"
	}
	if s.http2 {
		listen += " http2"
	}
	var log string
	if s.logged {
		log = "access_log " + tb.path("nginx.log") + " combined buffer=64k;"
	}
	scheme, backend := tb.upstream(s)
	return fmt.Sprintf(nginxGateway, backend, listen, log, scheme)
}

func (tb *testbed) makeCertificate() error {
	return exec.Command("openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
		"-subj", "/CN=bench", "-addext", "subjectAltName=IP:127.0.0.1", "-out", tb.path("cert.pem"), "-keyout", tb.path("key.pem")).Run()
}

func freeAddress() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "127.0.0.1:0" // the server then fails to come up, and that is reported
	}
	defer listener.Close()
	return listener.Addr().String()
}
