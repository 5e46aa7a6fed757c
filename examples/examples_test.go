package examples

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/sluice-gateway/sluice/internal/testkit"
)

const anyPort = "--listen=127.0.0.1:0"

func serve(t *testing.T, dir string, command ...string) string {
	t.Helper()
	process := exec.Command(command[0], append(command[1:], anyPort)...)
	process.Dir = dir
	return Serve(t, process).URL
}

func TestStandalone(t *testing.T) {
	program := Build(t, "..", "./examples/standalone")
	url := serve(t, "..", program, "serve")
	for _, name := range []string{"Ada", "Grace"} {
		_, body := Get(t, url+"/hello?name="+name)
		Contains(t, body, "Hello, "+name+"!")
	}
	simulate := exec.Command(program, "simulate", "../api/swagger/swagger.yaml",
		"--request", "GET /hello", "--count", "12", "--every", "0s")
	out, err := simulate.Output()
	Must(t, err)
	Contains(t, string(out), "1 passed at once, 10 delayed, 1 refused", "waited 10 s", "waited 100 s")
}

func TestMiddleware(t *testing.T) {
	url := serve(t, "..", Build(t, "..", "./examples/middleware"))
	_, body := Get(t, url+"/orders/7")
	Contains(t, body, "order 7; 1 more")
	Equal(t, "statuses", Statuses(t, 2, url+"/orders/x"), "400 429")
	Equal(t, "statuses", Statuses(t, 2, url+"/healthz"), "200 200")
}

func TestSpecs(t *testing.T) {
	sluice := Build(t, "..", "./cmd/sluice")
	backend := serve(t, "..", Build(t, "..", "./examples/backend"))
	gateway := func(t *testing.T, example string) string {
		return serve(t, example, sluice, "serve", "swagger.yaml", "--upstream", backend)
	}
	t.Run("quota", func(t *testing.T) {
		url := gateway(t, "quota") + "/reports"
		Equal(t, "statuses", Statuses(t, 4, url, "X-Tenant: a"), "200 200 200 429")
		Equal(t, "statuses", Statuses(t, 1, url, "X-Tenant: b"), "200")
	})
	t.Run("plans", func(t *testing.T) {
		url := gateway(t, "plans") + "/forecast"
		Equal(t, "no key", Statuses(t, 1, url), "401")
		Equal(t, "free", Statuses(t, 3, url, "X-API-Key: demo-free"), "200 200 429")
		Equal(t, "paid", Statuses(t, 3, url, "X-API-Key: demo-paid"), "200 200 200")
	})
	t.Run("apigee", func(t *testing.T) {
		url := gateway(t, "apigee") + "/price"
		Equal(t, "statuses", Statuses(t, 3, url, "weight: 2"), "200 200 429")
		_, body := Get(t, url)
		Equal(t, "body", body, `{"error":"slow down","limit":"4"}`)
	})
	t.Run("redis", func(t *testing.T) {
		t.Setenv("REDIS_URL", "redis://"+StartRedis(t).Address)
		a := gateway(t, "redis")
		b := gateway(t, "redis")
		Equal(t, "statuses", Statuses(t, 2, a+"/hello"), "200 200")
		Equal(t, "statuses", Statuses(t, 2, b+"/hello"), "200 429")
	})
}

// The project that init makes must build and run elsewhere, by the steps printed.
func TestInit(t *testing.T) {
	bin := t.TempDir()
	dir := filepath.Join(t.TempDir(), "time")
	install := exec.Command("go", "install", "../cmd/sluice")
	install.Env = append(os.Environ(), "GOBIN="+bin)
	Must(t, install.Run())
	create := func() (string, error) {
		command := exec.Command(filepath.Join(bin, "sluice"), "init", dir)
		command.Dir = bin
		out, err := command.CombinedOutput()
		return string(out), err
	}
	out, err := create()
	Must(t, err)
	steps := regexp.MustCompile(`cd (\S+)\s+go run (\S+) serve`).FindStringSubmatch(out)
	if steps == nil {
		t.Fatalf("no steps in %s", out)
	}
	project := steps[1]
	program := Build(t, project, steps[2])
	_, body := Get(t, serve(t, project, program, "serve")+"/hello?name=Ada")
	Contains(t, body, "Hello, Ada!")
	out, err = create()
	if err == nil || !strings.Contains(out, "nothing was written") {
		t.Errorf("a second init gave %v: %s", err, out)
	}
}
