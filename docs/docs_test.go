package docs

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/gateway/cli"
	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

var (
	fenced   = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```")
	link     = regexp.MustCompile(`\]\(([^)#]*)(?:#([^)]*))?\)`)
	argument = regexp.MustCompile(`"[^"]*"|\S+`)
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	Must(t, err)
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func pages(t *testing.T) []string {
	names, err := filepath.Glob("*.md")
	Must(t, err)
	return append(names, "../README.md", "../examples/README.md")
}

func sluice(t *testing.T, args ...string) (stdout, stderr string) {
	registry := helpers.NewRegistry()
	for _, name := range [][2]string{{"spikearrest", "setKey"}, {"faults", "page"}} {
		registry.Register(name[0], name[1], func(*helpers.Request) (string, error) { return "", nil })
	}
	var out, errors Buffer
	cli.Run(t.Context(), args, &out, &errors, gateway.WithHelpers(registry))
	return out.String(), errors.String()
}

// complete adds what a snippet of a spec leaves out.
func complete(snippet string) string {
	for key, rest := range map[string]string{"swagger:": ` "2.0"`, "x-a127-upstream:": " http://127.0.0.1:8080", "paths:": " {/hello: {get: {}}}"} {
		if !strings.Contains("\n"+snippet, "\n"+key) {
			snippet += key + rest + "\n"
		}
	}
	return snippet
}

// Every YAML snippet must load without a warning. A console block runs on the
// spec above it, and must show the start of what is printed.
func TestSpecsAndTheirOutput(t *testing.T) {
	for _, page := range pages(t) {
		blocks := fenced.FindAllStringSubmatch(read(t, page), -1)
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Chdir(t.TempDir())
			for _, block := range blocks {
				if block[1] == "xml" {
					Write(t, "policy.xml", block[2])
				} else if strings.HasPrefix(block[2], "# keys.yaml") {
					Write(t, "keys.yaml", block[2])
				}
			}
			for _, block := range blocks {
				switch kind, text := block[1], block[2]; {
				case kind == "yaml" && !strings.HasPrefix(text, "# keys.yaml"):
					Write(t, "swagger.yaml", complete(text))
					_, problems := sluice(t, "check", "swagger.yaml")
					Equal(t, text, problems, "")
				case kind == "console":
					command, want, _ := strings.Cut(text, "\n")
					args := argument.FindAllString(strings.TrimPrefix(command, "$ sluice "), -1)
					for i := range args {
						args[i] = strings.Trim(args[i], `"`)
					}
					got, _ := sluice(t, args...)
					Equal(t, command, got[:min(len(got), len(want))], want)
				}
			}
		})
	}
}

func TestProgramsCompile(t *testing.T) {
	overlay, args := map[string]string{}, []string{"build", "-overlay", filepath.Join(t.TempDir(), "overlay.json")}
	for _, page := range pages(t) {
		for _, block := range fenced.FindAllStringSubmatch(read(t, page), -1) {
			if block[1] == "go" {
				dir, err := filepath.Abs(fmt.Sprint("snippet", len(overlay)))
				Must(t, err)
				overlay[filepath.Join(dir, "main.go")], args = Project(t, "main.go", block[2]), append(args, dir)
			}
		}
	}
	data, err := json.Marshal(map[string]map[string]string{"Replace": overlay})
	Must(t, err)
	Write(t, args[2], string(data))
	if out, err := exec.Command("go", args...).CombinedOutput(); err != nil || len(overlay) < 2 {
		t.Errorf("%d programs: %v\n%s", len(overlay), err, out)
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		for _, found := range link.FindAllStringSubmatch(read(t, page), -1) {
			target := page
			if found[1] != "" {
				target = filepath.Join(filepath.Dir(page), found[1])
			}
			headings := strings.ToLower(strings.ReplaceAll(read(t, target), " ", "-"))
			if found[2] != "" && !strings.Contains(headings, "#-"+found[2]+"\n") {
				t.Errorf("%s: %s has no heading %s", page, target, found[2])
			}
		}
	}
}

func TestReferenceIsComplete(t *testing.T) {
	help, _ := sluice(t, "serve", "--help")
	flags := regexp.MustCompile(`(?m)^ {6}(--[a-z-]+)`).FindAllString(help, -1)
	for _, flag := range flags {
		Contains(t, read(t, "operations.md"), "`"+strings.TrimSpace(flag))
	}
	Equal(t, "some flags were found", len(flags) > 10, true)
	Contains(t, read(t, "faults.md"), pipeline.FaultNames...)
}
