package tree

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice-gateway/sluice/internal/source/problem"
)

// parseYAML returns the file's one document. Empty documents around it are ignored.
func parseYAML(file string, data []byte) (*Node, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	root := &Node{Pos: problem.Pos{File: file, Line: 1}}
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return root, nil
		}
		if err != nil {
			return nil, syntaxProblem(file, data, err)
		}
		c := converter{file: file, anchors: map[*yaml.Node]subtree{}}
		next, err := c.convert(document.Content[0], 0)
		if err != nil {
			return nil, err
		}
		if next.node.Is(Null) {
			continue
		}
		if !root.Is(Null) {
			return nil, problem.At(next.node.Pos, "a second YAML document starts here, and only one is read; remove the --- line or the document")
		}
		root = next.node
	}
}

// subtree is a node with its size and height once aliases are followed.
type subtree struct {
	node   *Node
	size   int
	height int
}

// converter turns the nodes of one YAML document into ours.
type converter struct {
	file     string
	anchors  map[*yaml.Node]subtree // those that are complete
	expanded int                    // the values that aliases have added
}

func (c *converter) position(y *yaml.Node) problem.Pos {
	return problem.Pos{File: c.file, Line: y.Line}
}

func (c *converter) convert(y *yaml.Node, depth int) (subtree, error) {
	if depth > MaxDepth {
		return subtree{}, tooDeep(c.position(y))
	}
	if y.Kind == yaml.AliasNode {
		return c.followAlias(y, depth)
	}
	// Long text counts for more, since whatever follows an alias may copy it.
	result := subtree{node: &Node{Pos: c.position(y)}, size: 1 + len(y.Value)/64}
	var err error
	switch y.Kind {
	case yaml.SequenceNode:
		err = c.fillList(&result, y, depth)
	case yaml.MappingNode:
		err = c.fillMap(&result, y, depth)
	default:
		result.node.Kind, result.node.Text = scalar(y)
	}
	if y.Anchor != "" {
		c.anchors[y] = result
	}
	return result, err
}

func (c *converter) followAlias(alias *yaml.Node, depth int) (subtree, error) {
	pos := c.position(alias)
	target, complete := c.anchors[alias.Alias]
	if !complete {
		return subtree{}, problem.At(pos, "the alias *%s is inside its own anchor; use $ref for a recursive schema", alias.Value)
	}
	c.expanded += target.size
	if c.expanded > MaxExpansion {
		return subtree{}, problem.At(pos, "aliases expand to more than the limit of %d values; use $ref, or fewer aliases", MaxExpansion)
	}
	if depth+target.height > MaxDepth {
		return subtree{}, tooDeep(pos)
	}
	return target, nil
}

// convertChild counts the child into the size and height of its parent, which is at depth.
func (c *converter) convertChild(parent *subtree, y *yaml.Node, depth int) (*Node, error) {
	child, err := c.convert(y, depth+1)
	parent.size += child.size
	parent.height = max(parent.height, child.height+1)
	return child.node, err
}

// strayComma matches a number or a boolean with the comma that JSON would have after it.
var strayComma = regexp.MustCompile(`^(-?\d+(\.\d+)?|true|false),$`)

func scalar(y *yaml.Node) (Kind, string) {
	switch y.ShortTag() {
	case "!!null":
		return Null, ""
	case "!!bool":
		return Bool, y.Value
	case "!!int", "!!float":
		return Number, y.Value
	}
	unquoted := y.Style == 0
	text, hasComma := strings.CutSuffix(y.Value, ",")
	switch {
	case !unquoted || !hasComma || !strayComma.MatchString(y.Value):
		return String, y.Value
	case text == "true" || text == "false":
		return Bool, text
	}
	return Number, text
}

func (c *converter) fillList(list *subtree, y *yaml.Node, depth int) error {
	list.node.Kind = List
	for _, child := range y.Content {
		item, err := c.convertChild(list, child, depth)
		if err != nil {
			return err
		}
		list.node.Items = append(list.node.Items, item)
	}
	return nil
}

// yamlEntry is an entry as written, which may be the merge key <<.
type yamlEntry struct {
	Entry
	isMerge bool
}

// fillMap puts merged entries where the merge key stands, since the order of
// apply entries matters. The map's own keys win over merged ones.
func (c *converter) fillMap(m *subtree, y *yaml.Node, depth int) error {
	m.node.Kind = Map
	entries := make([]yamlEntry, len(y.Content)/2)
	for i := range entries {
		entry, err := c.convertEntry(m, y.Content[2*i], y.Content[2*i+1], depth)
		if err != nil {
			return err
		}
		entries[i] = entry
	}
	var ownKeys map[string]bool // made at the first merge, which few maps have
	for _, e := range entries {
		if !e.isMerge {
			m.node.Set(e.Entry)
			continue
		}
		if ownKeys == nil {
			ownKeys = keysOf(entries)
		}
		if err := merge(m.node, e.Entry, ownKeys); err != nil {
			return err
		}
	}
	return nil
}

func (c *converter) convertEntry(parent *subtree, yamlKey, yamlValue *yaml.Node, depth int) (yamlEntry, error) {
	pos := c.position(yamlKey)
	key, err := c.convertChild(parent, yamlKey, depth)
	if err != nil {
		return yamlEntry{}, err
	}
	if key.Is(Map) || key.Is(List) {
		return yamlEntry{}, problem.At(pos, "a key here is %s; quote text that starts with { or [", key.Describe())
	}
	name := yamlKey.Value // as written, also for a key such as null
	if yamlKey.Kind == yaml.AliasNode {
		name = key.Text
	}
	value, err := c.convertChild(parent, yamlValue, depth)
	entry := Entry{Key: name, Pos: pos, Value: value}
	return yamlEntry{Entry: entry, isMerge: yamlKey.ShortTag() == "!!merge"}, err
}

func keysOf(entries []yamlEntry) map[string]bool {
	keys := map[string]bool{}
	for _, e := range entries {
		keys[e.Key] = true
	}
	return keys
}

// merge adds the entries of the maps that a merge key names. The first map to have a key wins.
func merge(into *Node, mergeKey Entry, ownKeys map[string]bool) error {
	for _, source := range mergeKey.Value.Elements() {
		if !source.Is(Map) {
			return problem.At(mergeKey.Pos, "<< merges %s; give it an alias of a map", source.Describe())
		}
		for _, e := range source.Entries {
			if !ownKeys[e.Key] && into.Get(e.Key) == nil {
				into.Set(e)
			}
		}
		into.Repeats = append(into.Repeats, source.Repeats...) // counted in the alias's size
	}
	return nil
}
