package spec

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// dialect is what differs between Swagger 2.0 and OpenAPI 3.
type dialect interface {
	// basePath returns the prefix of a path item's operations.
	basePath(item *tree.Node) string
	// describe fills in the security definitions and each request's shape.
	describe(operations []pending)
}

// pending is an operation whose parameters and body are yet to be read.
type pending struct {
	*Operation
	path       *Path
	item, node *tree.Node
}

type reader struct {
	spec     *Spec
	root     *tree.Node
	problems *problem.List
	refs     *resolver
	schemas  *schemaSet
	used     map[*tree.Node]bool // the values of extensions and of security that were read where they belong
	levels   []*tree.Node        // the root, the paths and the operations
	strict   map[*tree.Node]bool // nodes whose repeated keys have been reported
}

// Read reads the spec at path. It returns nil if the file cannot be understood
// at all; otherwise it returns what it could read, also when there are errors.
// env is the A127_ENV that chooses a configuration file.
func Read(path, env string, problems *problem.List) *Spec {
	root, err := tree.ReadFile(path)
	if p, ok := errors.AsType[problem.Problem](err); ok {
		problems.Add(p)
		return nil
	}
	return read(path, root, env, problems)
}

func read(path string, root *tree.Node, env string, problems *problem.List) *Spec {
	r := &reader{
		spec: &Spec{Title: root.Get("info").Get("title").Str(), Files: []string{path}, Schemes: map[string]Scheme{}},
		root: root, problems: problems, used: map[*tree.Node]bool{}, strict: map[*tree.Node]bool{},
	}
	r.refs = newResolver(path, projectRoot(path), root)
	r.schemas = newSchemaSet(r.refs)
	d := r.dialect()
	if d == nil {
		return nil
	}
	extensions := r.extensions(root, atRoot)
	r.readConfig(extensions[extConfig], env)
	r.readServices(extensions[extServices])
	r.spec.Root = r.readLevel(root, extensions)
	r.spec.Faults, r.spec.CORS = r.single(extensions[extFaults]), r.single(extensions[extCORS])
	d.describe(r.readPaths(d))
	r.lint()
	r.spec.SchemaDefs = r.schemas.defs
	r.spec.Files = append(r.spec.Files, r.refs.paths...)
	return r.spec
}

// projectRoot is the folder that holds api/swagger, or else the spec's folder.
func projectRoot(path string) string {
	dir := filepath.Dir(path)
	if absolute, err := filepath.Abs(dir); err == nil &&
		filepath.Base(absolute) == "swagger" && filepath.Base(filepath.Dir(absolute)) == "api" {
		return filepath.Join(dir, "..", "..")
	}
	return dir
}

func (r *reader) dialect() dialect {
	swagger, openapi := r.root.Get("swagger"), r.root.Get("openapi")
	switch version := strings.TrimSpace(openapi.Str()) + "."; {
	case !r.root.Is(tree.Map):
		r.problems.Errorf(r.root.Pos, `the file is not a Swagger or OpenAPI document; it should start with swagger: "2.0" and have paths`)
	case swagger != nil && openapi != nil:
		r.problems.Errorf(openapi.Pos, "both swagger and openapi are given; keep the one that the file is written in")
	case swagger != nil:
		if v := strings.TrimSpace(swagger.Text); v != "2" && v != "2.0" && v != "2.0.0" {
			r.problems.Errorf(swagger.Pos, `swagger is %s; write swagger: "2.0", or openapi: 3.1.0 for OpenAPI 3`, swagger.Describe())
		}
		return swagger2{r}
	case openapi != nil:
		r.schemas.refSiblings = strings.HasPrefix(version, "3.1.")
		if !r.schemas.refSiblings && !strings.HasPrefix(version, "3.0.") && version != "3." {
			r.problems.Errorf(openapi.Pos, "openapi is %s; versions 3.0 and 3.1 can be read", openapi.Describe())
		}
		return openAPI3{r}
	default:
		r.problems.Errorf(r.root.Pos, `the file names no version; add swagger: "2.0" or openapi: 3.1.0`)
		return swagger2{r}
	}
	return nil
}

// follow resolves n's $ref, if it has one. Keys beside a $ref join those that
// it leads to, and one on both sides is a Repeat. It returns nil after
// reporting to problems a reference that leads nowhere.
func (r *reader) follow(n *tree.Node, section string, problems *problem.List) *tree.Node {
	if _, err := r.refs.follow(n, section); err != nil {
		problems.Add(*err)
		return nil
	}
	ref := n.Get("$ref")
	if !ref.IsScalar() {
		return n
	}
	target, _ := r.refs.resolve(ref, section)
	if target = r.follow(target, section, problems); len(n.Entries) == 1 && n.Repeats == nil {
		return target
	}
	if !target.Is(tree.Map) && !target.IsEmpty() {
		problems.Errorf(ref.Pos, "$ref leads to %s, so the keys beside it would be lost; remove them or the $ref", target.Describe())
	}
	merged := tree.NewMap(n.Pos)
	merged.Repeats = slices.Concat(n.Repeats, target.Repeats)
	for _, e := range slices.Concat(target.Entries, without(n, "$ref").Entries) {
		merged.Set(e)
	}
	return merged
}
