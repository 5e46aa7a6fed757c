package testkit

import (
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// Build compiles a main package, and returns the program's path.
func Build(t testing.TB, dir, pkg string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "program.exe")
	build := exec.Command("go", "build", "-o", program, pkg)
	build.Dir = dir
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%s does not build: %v\n%s", pkg, err, out)
	}
	return program
}

// Process is a server that runs until the test ends.
type Process struct {
	*exec.Cmd
	URL    string
	Admin  string // the admin listener's URL, if it has one
	Output *Buffer
}

var (
	addressInLog = regexp.MustCompile(`address=(\S+)\n`)
	adminInLog   = regexp.MustCompile(`admin=(\S+)\n`)
)

// Serve starts a command, and waits until it logs the address that it serves on.
func Serve(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: command, Output: &Buffer{}}
	command.Stdout = p.Output
	command.Stderr = p.Output
	Must(t, command.Start())
	t.Cleanup(func() {
		_ = command.Process.Kill() // it may have ended by itself
		_ = command.Wait()
		if t.Failed() {
			t.Logf("%s wrote:\n%.3000s", command.Args, p.Output)
		}
	})
	Eventually(t, "it serves", func() bool { return addressInLog.MatchString(p.Output.String()) })
	p.URL = addressInLog.FindStringSubmatch(p.Output.String())[1]
	if found := adminInLog.FindStringSubmatch(p.Output.String()); found != nil {
		p.Admin = found[1]
	}
	return p
}

// Await waits until the process has written the text so many times.
func (p *Process) Await(t testing.TB, text string, times int) {
	t.Helper()
	Eventually(t, "it writes "+text, func() bool { return strings.Count(p.Output.String(), text) >= times })
}

// Get fetches a URL with headers given as "Name: value".
func Get(t testing.TB, url string, headers ...string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequest(http.MethodGet, url, nil)
	Must(t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	response, err := (&http.Client{Timeout: Patience}).Do(request)
	Must(t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	Must(t, err)
	return response.StatusCode, string(data)
}

// Statuses fetches a URL so many times, and lists the statuses.
func Statuses(t testing.TB, times int, url string, headers ...string) string {
	t.Helper()
	statuses := make([]string, times)
	for i := range statuses {
		status, _ := Get(t, url, headers...)
		statuses[i] = strconv.Itoa(status)
	}
	return strings.Join(statuses, " ")
}
