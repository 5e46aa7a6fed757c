package spec

import (
	"cmp"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/spec/route"
)

var (
	methods  = []string{"get", "head", "post", "put", "patch", "delete", "options", "trace"}
	itemKeys = []string{"parameters", "summary", "description", "servers", "$ref", "a127-services"}
)

func isMethod(key string) bool { return slices.Contains(methods, strings.ToLower(key)) }

func (r *reader) readPaths(d dialect) []pending {
	paths := r.follow(r.root.Get("paths"), "", r.problems)
	if !paths.Is(tree.Map) && !paths.IsEmpty() || r.root.Get("paths") == nil {
		r.problems.Errorf(cmp.Or(paths, r.root).Pos, "the file has no map of paths; add paths: with each path under it")
	}
	r.forbidOwnRepeats(paths, r.problems)
	rootSecurity := r.readSecurity(r.root.Get("security"), nil)
	var all []pending
	for _, e := range paths.Pairs() {
		if strings.HasPrefix(e.Key, "x-") {
			r.unknownPathsKey(e)
			continue
		}
		if !strings.HasPrefix(e.Key, "/") {
			r.problems.Errorf(e.Pos, "the path %s does not start with a slash; write /%s", e.Key, e.Key)
			continue
		}
		item := r.pathItem(e)
		template, err := route.Parse(d.basePath(item) + e.Key)
		if err != nil {
			r.problems.Errorf(e.Pos, "the path %s cannot be routed: %v", e.Key, err)
			template, _ = route.Parse("/")
		}
		extensions := r.extensions(item, atPath)
		path := &Path{Template: template, Pos: e.Pos, Level: r.readLevel(item, extensions)}
		if subpaths := r.truth(extensions[extSubpaths]); subpaths != nil {
			path.Subpaths = *subpaths
		}
		operations := r.readOperations(path, item, rootSecurity)
		if len(operations) == 0 && len(path.Level.Apply)+len(path.Level.Authorizations) > 0 {
			r.problems.Warnf(e.Pos, "the path %s has no operations, so its policies apply to nothing; add a method such as get", e.Key)
		}
		if err == nil {
			all, r.spec.Paths = append(all, operations...), append(r.spec.Paths, path)
		}
	}
	return all
}

func (r *reader) unknownPathsKey(e tree.Entry) {
	if _, ours := spellings[e.Key]; !ours { // lint reports those as misplaced
		r.unknownKey(e)
	}
}

// pathItem returns a path's map, with what its $ref points at merged in.
func (r *reader) pathItem(e tree.Entry) *tree.Node {
	if !e.Value.Is(tree.Map) {
		if !e.Value.IsEmpty() {
			r.problems.Errorf(e.Pos, "the path %s holds %s; put its methods, such as get:, under it", e.Key, e.Value.Describe())
		}
		return nil
	}
	return r.follow(e.Value, "", r.problems)
}

func (r *reader) readOperations(path *Path, item *tree.Node, rootSecurity [][]Requirement) []pending {
	var operations []pending
	for _, e := range item.Pairs() {
		if !isMethod(e.Key) {
			r.unknownItemKey(e)
			continue
		}
		node := r.follow(e.Value, "", r.problems)
		if !node.Is(tree.Map) && !node.IsEmpty() {
			r.problems.Errorf(e.Pos, "the operation %s is %s; write it as a map", e.Key, node.Describe())
		}
		op := &Operation{
			Method: strings.ToUpper(e.Key), ID: node.Get("operationId").Str(), Pos: e.Pos,
			Level: r.readLevel(node, r.extensions(node, atOperation)), Security: r.readSecurity(node.Get("security"), rootSecurity),
		}
		op.Validate = *cmp.Or(op.Level.Validate, path.Level.Validate, r.spec.Root.Validate, new(true))
		path.Operations = append(path.Operations, op)
		operations = append(operations, pending{op, path, item, node})
	}
	return operations
}

func (r *reader) unknownItemKey(e tree.Entry) {
	switch {
	case e.Key == "security":
		r.problems.Errorf(e.Pos, "security has no effect on a path; move it into each operation, or use x-a127-authorizations")
	case !strings.HasPrefix(strings.ToLower(e.Key), "x") && !slices.Contains(itemKeys, e.Key):
		r.problems.Warnf(e.Pos, "%s is not a method and is ignored; %s", e.Key, problem.Hint(e.Key, methods))
	}
}

func (r *reader) readSecurity(n *tree.Node, inherited [][]Requirement) [][]Requirement {
	if n.Is(tree.Null) {
		return inherited
	}
	if r.used[n] = true; n.Is(tree.Map) && n.IsEmpty() && len(inherited) > 0 {
		r.problems.Warnf(n.Pos, "security: {} switches off the root's security here; write security: [] if that is meant, or remove it")
	}
	r.forbidRepeats(n, r.problems)
	var alternatives [][]Requirement
	for _, item := range n.Elements() {
		var all []Requirement
		if item.Is(tree.String) {
			all = []Requirement{{Name: item.Text, Pos: item.Pos}}
		} else if !item.Is(tree.Map) {
			r.problems.Errorf(item.Pos, "an entry of security is %s; write it as - NAME: []", item.Describe())
		}
		for _, e := range item.Pairs() {
			all = append(all, Requirement{e.Key, e.Pos, r.scopes(e.Value)})
		}
		alternatives = append(alternatives, all)
	}
	return alternatives
}
