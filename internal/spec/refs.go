package spec

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/text"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec/route"
)

const (
	maxRefFiles = 10_000
	maxRefBytes = 4 * text.MaxSize
	maxRefChain = 64
)

// resolver follows $ref within the project. It never uses the network.
type resolver struct {
	project string
	root    *tree.Node
	files   map[string]loaded // by the name in their nodes' positions
	paths   []string
	bytes   int
	names   map[*tree.Node]*names // by a file's root, once a reference has needed them
}

type loaded struct {
	node *tree.Node
	err  error
}

func newResolver(path, project string, root *tree.Node) *resolver {
	return &resolver{project: project, root: root, names: map[*tree.Node]*names{}, files: map[string]loaded{path: {node: root}, filepath.Clean(path): {node: root}}}
}

// follow returns what n stands for after any chain of references.
func (r *resolver) follow(n *tree.Node, section string) (*tree.Node, *problem.Problem) {
	for range maxRefChain {
		ref := n.Get("$ref")
		if !ref.IsScalar() {
			return n, nil
		}
		var err *problem.Problem
		if n, err = r.resolve(ref, section); err != nil {
			return nil, err
		}
	}
	return nil, new(problem.At(n.Pos, "$ref leads round in a circle; make it point at a definition"))
}

// resolve follows one reference.
func (r *resolver) resolve(ref *tree.Node, section string) (*tree.Node, *problem.Problem) {
	node, err := r.locate(ref, section)
	if err != nil {
		if named := r.byName(ref); named != nil {
			return named, nil
		}
	}
	return node, err
}

// locate reads a reference as a file and a pointer. A bare name, as early a127
// files have them, is looked up in the given section of the document.
func (r *resolver) locate(ref *tree.Node, section string) (*tree.Node, *problem.Problem) {
	fail := func(format string, args ...any) *problem.Problem {
		return new(problem.At(ref.Pos, "$ref %q %s", ref.Text, fmt.Sprintf(format, args...)))
	}
	file, pointer, _ := strings.Cut(strings.TrimSpace(ref.Text), "#")
	node := r.files[ref.Pos.File].node
	if file != "" && pointer == "" {
		for _, document := range []*tree.Node{node, r.root} {
			for _, home := range []*tree.Node{document.Get(section), document.Get("components").Get("schemas")} {
				if found := home.Get(file); found != nil {
					return found, nil
				}
			}
		}
	}
	if strings.Contains(file, "://") || strings.HasPrefix(file, "//") {
		return nil, fail("is a URL, and nothing is fetched from the network; copy the file into the project")
	}
	if file != "" {
		if file = route.Unescape(file); !filepath.IsAbs(file) {
			file = filepath.Join(filepath.Dir(ref.Pos.File), filepath.FromSlash(file))
		}
		var err error
		if node, err = r.load(file); err != nil {
			return nil, fail("cannot be read: %v", err)
		}
	}
	node, missing := descend(node, pointer)
	if node == nil {
		return nil, fail("leads nowhere: there is no %q; define it or correct the name", missing)
	}
	return node, nil
}

// descend follows a JSON pointer. If it fails, it returns the step that did.
func descend(node *tree.Node, pointer string) (found *tree.Node, missing string) {
	pointer = route.Unescape(pointer)
	for step := range strings.SplitSeq(strings.TrimPrefix(pointer, "/"), "/") {
		if pointer == "" {
			break
		}
		step = strings.ReplaceAll(strings.ReplaceAll(step, "~1", "/"), "~0", "~")
		next := node.Get(step)
		if i, err := strconv.Atoi(step); err == nil && node.Is(tree.List) && i >= 0 && i < len(node.Items) {
			next = node.Items[i]
		}
		if next == nil {
			return nil, step
		}
		node = next
	}
	return node, ""
}

func (r *resolver) load(path string) (*tree.Node, error) {
	file, known := r.files[path]
	if !known {
		if len(r.paths) >= maxRefFiles || r.bytes > maxRefBytes {
			return nil, fmt.Errorf("a spec may refer to %d files and %d MiB; join or trim them", maxRefFiles, maxRefBytes>>20)
		}
		var data []byte
		if data, file.err = r.readInside(path); file.err == nil {
			file.node, file.err = tree.Parse(path, data)
		}
		r.files[path], r.bytes = file, r.bytes+len(data)
	}
	return file.node, file.err
}

// readInside reads a regular file that lies in the project, links resolved.
func (r *resolver) readInside(path string) ([]byte, error) {
	outside := fmt.Errorf("it is outside the project's folder %s; move it there", r.project)
	if !within(r.project, path) {
		return nil, outside
	}
	r.paths = append(r.paths, path)
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, fmt.Errorf("%w; define it or correct the name", text.Cause(err))
	}
	if project, err := filepath.EvalSymlinks(r.project); err != nil || !within(project, target) {
		return nil, outside
	}
	if info, err := os.Stat(target); err != nil || !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file; name a YAML or JSON file")
	}
	return text.ReadFile(target)
}

func within(dir, path string) bool {
	dir, dirErr := filepath.Abs(dir)
	path, pathErr := filepath.Abs(path)
	relative, err := filepath.Rel(dir, path)
	return errors.Join(dirErr, pathErr, err) == nil && filepath.IsLocal(relative)
}
