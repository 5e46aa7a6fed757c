package spec

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// readConfig gives the entries of x-a127-config their values from the
// project's config folder. An alias is the same node as its anchor, so
// overwriting the anchor reaches every use.
func (r *reader) readConfig(blocks []tree.Entry, env string) {
	names := []string{"default.yaml", ".a127_secrets"}
	if env != "" {
		names = []string{"default.yaml", env + ".yaml", ".a127_secrets"}
	}
	r.spec.Config = map[string]string{}
	declared := r.single(blocks)
	if !declared.Is(tree.Map) && !declared.IsEmpty() {
		r.problems.Errorf(declared.Pos, "x-a127-config is %s; write it as a map of name: &anchor default", declared.Describe())
	}
	values := tree.NewMap(problem.Pos{})
	for _, e := range declared.Pairs() {
		values.Set(e)
	}
	// A config folder beside a spec that has no use for it may be another program's.
	problems := r.problems
	if len(declared.Pairs()) == 0 {
		problems = &problem.List{}
		defer r.problems.Merge(problems, true)
	}
	for _, name := range names {
		path := filepath.Join(r.refs.project, "config", name)
		r.spec.Files = append(r.spec.Files, path)
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || !isDir(filepath.Dir(path)) {
			if name == env+".yaml" && len(declared.Pairs()) > 0 {
				r.problems.Warnf(declared.Pos, "A127_ENV is %s, but there is no %s; create it or unset the variable", env, path)
			}
			continue
		}
		for _, e := range r.readConfigFile(path, problems).Pairs() {
			if !e.Value.Is(tree.Null) {
				values.Set(e)
			}
		}
	}
	for _, e := range declared.Pairs() {
		value := values.Get(e.Key)
		// RemoteProxy.key may also be written as RemoteProxy: {key: …}.
		if outer, inner, ok := strings.Cut(e.Key, "."); ok && value == e.Value && declared.Get(outer) != values.Get(outer) {
			value = cmp.Or(values.Get(outer).Get(inner), value)
		}
		r.overwrite(e.Value, value)
	}
	for _, e := range values.Entries {
		r.flatten(e.Key, e.Value)
	}
	for _, e := range declared.Pairs() {
		r.flatten(e.Key, e.Value)
	}
}

// overwrite gives a node another's content. The values of a map are written
// through too, for the anchors on them and the maps that they were merged into.
func (r *reader) overwrite(n, with *tree.Node) {
	for _, e := range n.Pairs() {
		if value := with.Get(e.Key); !value.Is(tree.Null) {
			r.overwrite(e.Value, value)
		} else if with.Is(tree.Map) && value == nil {
			r.problems.Warnf(with.Pos, "this map takes the place of the one on %s whole, so its %s is dropped; repeat it here", n.Pos.From(with.Pos), e.Key)
		}
	}
	*n = *with
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func (r *reader) readConfigFile(path string, problems *problem.List) *tree.Node {
	node, err := tree.ReadFile(path)
	if p, ok := errors.AsType[problem.Problem](err); ok {
		problems.Add(p)
	} else if !node.Is(tree.Map) && !node.IsEmpty() {
		problems.Errorf(node.Pos, "a configuration file must be a map; write one name: value on each line")
	}
	r.forbidRepeats(node, problems)
	return node
}

func (r *reader) flatten(name string, n *tree.Node) {
	r.spec.Config[name] = n.Plain()
	if n.Is(tree.List) {
		list, _ := json.Marshal(n.Value()) // Value gives only what JSON can hold
		r.spec.Config[name] = string(list)
	}
	for _, e := range n.Pairs() {
		r.flatten(name+"."+e.Key, e.Value)
	}
}
