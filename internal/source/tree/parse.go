package tree

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/text"
)

const (
	// MaxDepth is how deeply maps and lists may nest, with aliases followed.
	MaxDepth = 200
	// MaxValues is how many values a file may have.
	MaxValues = 2_000_000
	// MaxExpansion is how many values aliases may add to a file.
	MaxExpansion = 1_000_000
)

// ReadFile reads and parses a file. The error is a problem.Problem.
func ReadFile(path string) (*Node, error) {
	data, err := text.ReadFile(path)
	if err != nil {
		return nil, problem.At(problem.Pos{File: path}, "cannot read the file: %v", err)
	}
	return Parse(path, data)
}

// Parse reads YAML or JSON in any common encoding. An empty file gives a null
// node. The error is a problem.Problem.
func Parse(file string, data []byte) (*Node, error) {
	data = text.Decode(data)
	values := 0 // at most, near enough: counting them properly is what takes the memory
	for _, mark := range []string{"\n", ",", "[", "{", "- "} {
		values += bytes.Count(data, []byte(mark))
	}
	if values > MaxValues {
		return nil, problem.At(problem.Pos{File: file}, "the file has more than the limit of about %d values; split it with $ref", MaxValues)
	}
	isJSON := strings.HasSuffix(strings.ToLower(file), ".json")
	if !isJSON && !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		return parseYAML(file, data)
	}
	node, jsonErr := parseJSON(file, data)
	if jsonErr == nil {
		return node, nil
	}
	node, err := parseYAML(file, data) // YAML's flow style starts with a brace too
	if err != nil && isJSON {
		err = jsonErr
	}
	return node, err
}

func parseYAML(file string, data []byte) (*Node, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	root := &Node{Pos: problem.Pos{File: file, Line: 1}}
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, syntaxProblem(file, data, err)
		}
		c := converter{file: file, anchors: map[*yaml.Node]converted{}}
		next := c.convert(document.Content[0], 0).node
		switch {
		case c.err != nil:
			return nil, c.err
		case next.Is(Null):
		case !root.Is(Null):
			return nil, problem.At(next.Pos, "a second YAML document starts here, and only one is read; remove the --- line or the document")
		default:
			root = next
		}
	}
}

var (
	yamlLine      = regexp.MustCompile(`(?i)\bline (\d+):? ?`)
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
	strayComma    = regexp.MustCompile(`^(-?\d+(\.\d+)?|true|false),$`)
)

func syntaxProblem(file string, data []byte, err error) problem.Problem {
	pos, message := problem.Pos{File: file}, strings.TrimPrefix(err.Error(), "yaml: ")
	lineOf := func(offset int) int { return bytes.Count(data[:max(offset, 0)], []byte("\n")) + 1 }
	if found := yamlLine.FindStringSubmatch(message); found != nil {
		pos.Line, _ = strconv.Atoi(found[1])
		message = strings.Replace(message, found[0], "", 1)
	}
	fix := "check the indentation, quotes and brackets on and after this line"
	if anchor := unknownAnchor.FindStringSubmatch(message); anchor != nil {
		pos.Line = lineOf(bytes.Index(data, []byte("*"+anchor[1])))
		fix = "define &" + anchor[1] + " above its first use, or quote the text"
	} else if strings.Contains(message, "control characters") {
		pos.Line = lineOf(bytes.IndexFunc(data, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }))
		fix = "remove it, or save the file as UTF-8 text"
	} else if strings.Contains(message, "max depth") {
		return tooDeep(pos)
	} else if space := bytes.Index(data, []byte("\u00a0")); space >= 0 && lineOf(space) <= pos.Line+1 {
		fix = "replace the no-break space on line " + strconv.Itoa(lineOf(space)) + " with a plain one"
	} else if bytes.HasPrefix(data, []byte("```")) {
		fix = "remove the ``` lines around it"
	} else if tab := bytes.Index(data, []byte("\n\t")); tab >= 0 && lineOf(tab+1) <= pos.Line+1 {
		fix = "indent with spaces, not tabs"
	}
	return problem.At(pos, "this is not valid YAML: %s; %s", message, fix)
}

func tooDeep(pos problem.Pos) problem.Problem {
	return problem.At(pos, "nesting is deeper than the limit of %d levels; flatten it with $ref", MaxDepth)
}

// converted is a node with its size and height once aliases are followed.
type converted struct {
	node         *Node
	size, height int
}

type converter struct {
	file     string
	anchors  map[*yaml.Node]converted // a nil node marks one that is being converted
	expanded int
	err      error
}

func (c *converter) fail(err error) converted {
	if c.err == nil {
		c.err = err
	}
	return converted{node: &Node{}}
}

func (c *converter) convert(y *yaml.Node, depth int) converted {
	pos := problem.Pos{File: c.file, Line: y.Line}
	if c.err != nil || depth > MaxDepth {
		return c.fail(tooDeep(pos))
	}
	if y.Kind == yaml.AliasNode {
		target := c.anchors[y.Alias]
		if target.node == nil {
			return c.fail(problem.At(pos, "the alias *%s is inside its own anchor; use $ref for a recursive schema", y.Value))
		}
		if c.expanded += target.size; c.expanded > MaxExpansion {
			return c.fail(problem.At(pos, "aliases expand to more than the limit of %d values; use $ref, or fewer aliases", MaxExpansion))
		}
		if depth+target.height > MaxDepth {
			return c.fail(tooDeep(pos))
		}
		return target
	}
	// Long text counts for more, since whatever follows an alias may copy it.
	result := converted{node: &Node{Pos: pos}, size: 1 + len(y.Value)/64}
	child := func(y *yaml.Node) *Node {
		next := c.convert(y, depth+1)
		result.size, result.height = result.size+next.size, max(result.height, next.height+1)
		return next.node
	}
	switch y.Kind {
	case yaml.SequenceNode:
		result.node.Kind = List
		for _, item := range y.Content {
			result.node.Items = append(result.node.Items, child(item))
		}
	case yaml.MappingNode:
		c.fillMap(result.node, y, child)
	default:
		fillScalar(result.node, y)
	}
	if y.Anchor != "" {
		c.anchors[y] = result
	}
	return result
}

func fillScalar(n *Node, y *yaml.Node) {
	n.Kind, n.Text = String, y.Value
	switch tag := y.ShortTag(); {
	case tag == "!!null":
		n.Kind, n.Text = Null, ""
	case tag == "!!bool":
		n.Kind = Bool
	case tag == "!!int", tag == "!!float":
		n.Kind = Number
	case y.Style == 0 && strings.HasSuffix(n.Text, ",") && strayComma.MatchString(n.Text):
		n.Kind, n.Text = Number, strings.TrimSuffix(n.Text, ",")
		if _, isBool := n.Truth(); isBool {
			n.Kind = Bool
		}
	}
}

// fillMap puts merged entries where the merge key stands, since the order of
// apply entries matters. The map's own keys win over merged ones.
func (c *converter) fillMap(n *Node, y *yaml.Node, child func(*yaml.Node) *Node) {
	n.Kind = Map
	entries, merges := make([]Entry, 0, len(y.Content)/2), map[int]bool(nil)
	for i := 0; i+1 < len(y.Content); i += 2 {
		key, pos := child(y.Content[i]), problem.Pos{File: c.file, Line: y.Content[i].Line}
		if key.Is(Map) || key.Is(List) {
			c.fail(problem.At(pos, "a key here is %s; quote text that starts with { or [", key.Describe()))
		}
		if y.Content[i].ShortTag() == "!!merge" {
			if merges == nil {
				merges = map[int]bool{}
			}
			merges[len(entries)] = true
		}
		entries = append(entries, Entry{y.Content[i].Value, pos, child(y.Content[i+1])})
		if y.Content[i].Kind == yaml.AliasNode {
			entries[len(entries)-1].Key = key.Text
		}
	}
	var own map[string]bool
	if merges != nil {
		own = map[string]bool{}
		for _, e := range entries {
			own[e.Key] = true
		}
	}
	for i, e := range entries {
		if !merges[i] {
			n.Set(e)
			continue
		}
		for _, source := range e.Value.Elements() {
			if !source.Is(Map) {
				c.fail(problem.At(e.Pos, "<< merges %s; give it an alias of a map", source.Describe()))
				return
			}
			for _, merged := range source.Entries {
				if !own[merged.Key] && n.Get(merged.Key) == nil {
					n.Set(merged)
				}
			}
			n.Repeats = append(n.Repeats, source.Repeats...) // counted in the alias's size
		}
	}
}
