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

const mainTemplate = `// This program is a Sluice gateway for api/swagger/swagger.yaml.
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
	source, goMod, err := findSource(source)
	if err != nil {
		return "", err
	}
	name, err := moduleName(dir)
	if err != nil {
		return "", err
	}
	// With Sluice's own requirements and sums, the project builds at once.
	goSum, err := os.ReadFile(filepath.Join(source, "go.sum"))
	if err != nil {
		return "", err
	}
	files, err := apiFiles()
	if err != nil {
		return "", err
	}
	files["main.go"] = fmt.Appendf(nil, mainTemplate, name)
	files["go.mod"] = projectGoMod(goMod, name, source)
	files["go.sum"] = goSum
	return source, writeNewFiles(dir, files)
}

// moduleName names the project after its folder. The domain keeps a folder named
// "time" from clashing with the standard library.
func moduleName(dir string) (string, error) {
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	folder := strings.ToLower(filepath.Base(absolute))
	name := notInName.ReplaceAllString(folder, "-") + "-gateway"
	return "example.com/" + strings.Trim(name, "-"), nil
}

// projectGoMod turns Sluice's go.mod into that of a module which depends on it.
func projectGoMod(sluiceGoMod []byte, name, source string) []byte {
	renamed := moduleLine.ReplaceAll(sluiceGoMod, []byte("module "+name+"\n"))
	return fmt.Appendf(renamed, "\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", module, filepath.ToSlash(source))
}

// apiFiles returns the example API, by its paths in the project.
func apiFiles() (map[string][]byte, error) {
	files := map[string][]byte{}
	err := fs.WalkDir(api.Files, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		files[filepath.Join("api", path)], err = api.Files.ReadFile(path)
		return err
	})
	return files, err
}

// writeNewFiles writes nothing if any of the files exists.
func writeNewFiles(dir string, files map[string][]byte) error {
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
func findSource(given string) (dir string, goMod []byte, err error) {
	starts := []string{given}
	if given == "" {
		_, thisFile, _, _ := runtime.Caller(0)
		starts = []string{filepath.Dir(thisFile), "."}
	}
	for _, start := range starts {
		if dir, goMod := findModuleRoot(start); dir != "" {
			return dir, bytes.ReplaceAll(goMod, []byte("\r\n"), []byte("\n")), nil
		}
	}
	return "", nil, errors.New("cannot find Sluice's source, which the project builds against; clone it and pass --source FOLDER")
}

// findModuleRoot returns the nearest folder at or above start that has Sluice's go.mod, or "".
func findModuleRoot(start string) (dir string, goMod []byte) {
	dir, err := filepath.Abs(start)
	if err != nil {
		return "", nil
	}
	for dir != filepath.Dir(dir) {
		goMod, err := os.ReadFile(filepath.Join(dir, "go.mod"))
		if err == nil && moduleLine.Match(goMod) {
			return dir, goMod
		}
		dir = filepath.Dir(dir)
	}
	return "", nil
}
