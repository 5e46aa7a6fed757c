// Package scaffold writes the starter project.
package scaffold

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"github.com/sluice-gateway/sluice/api"
)

const module = "github.com/sluice-gateway/sluice"

const program = `// This program is a Sluice gateway for api/swagger/swagger.yaml.
package main

import (
	"net/http"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/gateway/cli"

	"%[1]s/api/controllers"
	"%[1]s/api/helpers"
)

func main() {
	cli.Main(
		gateway.WithHelpers(helpers.Registry()),
		gateway.WithController("hello_world", "hello", http.HandlerFunc(controllers.Hello)),
	)
}
`

var (
	moduleLine = regexp.MustCompile(`(?m)^module ` + regexp.QuoteMeta(module) + `\s*$`)
	notInName  = regexp.MustCompile(`[^a-z0-9]+`)
)

// Create writes a project into dir, and overwrites nothing. Sluice is not
// published as a module, so the project's go.mod points at a copy of the
// source: the given one, or one that Create finds. It returns that folder.
func Create(dir, source string) (string, error) {
	source, mod, err := findSource(source)
	if err != nil {
		return "", err
	}
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	// The domain keeps a folder named "time" from clashing with the standard library.
	name := "example.com/" + strings.Trim(notInName.ReplaceAllString(strings.ToLower(filepath.Base(absolute)), "-")+"-gateway", "-")
	// With Sluice's own requirements and sums, the project builds at once.
	sums, err := os.ReadFile(filepath.Join(source, "go.sum"))
	if err != nil {
		return "", err
	}
	files := map[string][]byte{
		"main.go": fmt.Appendf(nil, program, name),
		"go.sum":  sums,
		"go.mod": fmt.Appendf(moduleLine.ReplaceAll(mod, []byte("module "+name+"\n")),
			"\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", module, filepath.ToSlash(source)),
	}
	err = fs.WalkDir(api.Files, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[filepath.Join("api", path)], err = api.Files.ReadFile(path)
		}
		return err
	})
	if err != nil {
		return "", err
	}
	return source, write(dir, files)
}

func write(dir string, files map[string][]byte) error {
	for name := range files {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return fmt.Errorf("%s is there already, and nothing was written; choose a new folder", filepath.Join(dir, name))
		}
	}
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// findSource looks where this program was built, and then around the working
// folder. It returns the folder and its go.mod.
func findSource(given string) (string, []byte, error) {
	starts := []string{given}
	if given == "" {
		_, built, _, _ := runtime.Caller(0)
		starts = []string{filepath.Dir(built), "."}
	}
	for _, start := range starts {
		dir, err := filepath.Abs(start)
		for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			if mod, err := os.ReadFile(filepath.Join(dir, "go.mod")); err == nil && moduleLine.Match(mod) {
				return dir, bytes.ReplaceAll(mod, []byte("\r\n"), []byte("\n")), nil
			}
		}
	}
	return "", nil, errors.New("cannot find Sluice's source, which the project builds against; clone it and pass --source FOLDER")
}
