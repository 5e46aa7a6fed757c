package keyfile

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// yamlDocument is the library's tree, which holds the comments and anchors.
type yamlDocument struct {
	source    []byte
	documents []*yaml.Node // all but one are empty
	listName  *yaml.Node
	list      *yaml.Node
}

func holdsOnlyComments(data []byte) bool {
	var document yaml.Node
	return yaml.Unmarshal(data, &document) == nil && document.IsZero()
}

// startList gives a file with no content its list of keys.
func startList(path string, comments []byte) []byte {
	comments = bytes.TrimSpace(comments)
	if len(comments) == 0 && strings.EqualFold(filepath.Ext(path), ".json") {
		return []byte(`{"keys": []}`)
	}
	return append(comments, "\nkeys: []\n"...)
}

func decodeYAML(data []byte) (*yamlDocument, error) {
	doc := &yamlDocument{source: data}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	for {
		document := &yaml.Node{}
		err := decoder.Decode(document)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		doc.documents = append(doc.documents, document)
		if root := document.Content[0]; len(root.Content) == 2 && strings.EqualFold(root.Content[0].Value, "keys") {
			doc.listName = root.Content[0]
			doc.list = root.Content[1]
		}
	}
	if doc.list == nil {
		return nil, errors.New("its list comes from a merge key; write keys: at the top level")
	}
	untagMergeKeys(doc.list)
	return doc, nil
}

// untagMergeKeys keeps the library from writing << as !!merge <<.
func untagMergeKeys(n *yaml.Node) {
	if n.Tag == "!!merge" {
		n.Tag = ""
	}
	for _, child := range n.Content {
		untagMergeKeys(child)
	}
}

func (d *yamlDocument) add(record Record) error {
	if len(d.list.Content) == 0 {
		// An empty list, in any spelling, becomes a block, which has no line of its own for a comment.
		d.listName.LineComment = strings.TrimSpace(d.listName.LineComment + " " + d.list.LineComment)
		*d.list = yaml.Node{Kind: yaml.SequenceNode, HeadComment: d.list.HeadComment, FootComment: d.list.FootComment}
	}
	item := &yaml.Node{}
	d.list.Content = append(d.list.Content, item)
	return item.Encode(record)
}

func (d *yamlDocument) revoke(index int) error {
	revoked := d.list.Content[index]
	// An entry that merges this one in keeps the state that it has now.
	for _, item := range d.list.Content[index+1:] {
		if revoked.Anchor == "" || findField(item, "enabled") != nil || !refersTo(item, revoked) {
			continue
		}
		setEnabled(item, true)
	}
	setEnabled(revoked, false)
	return nil
}

// refersTo says whether an entry merges in the anchor directly.
func refersTo(item, anchor *yaml.Node) bool {
	merged := findField(item, "<<")
	isAlias := func(n *yaml.Node) bool { return n.Alias == anchor }
	return merged != nil && (isAlias(merged) || slices.ContainsFunc(merged.Content, isAlias))
}

func findField(item *yaml.Node, name string) *yaml.Node {
	for i := 0; i < len(item.Content); i += 2 {
		if strings.EqualFold(item.Content[i].Value, name) {
			return item.Content[i+1]
		}
	}
	return nil
}

func setEnabled(item *yaml.Node, enabled bool) {
	value := findField(item, "enabled")
	if value == nil {
		value = &yaml.Node{}
		item.Content = append(item.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: "enabled"}, value)
	}
	value.Kind = yaml.ScalarNode
	value.Tag = "!!bool"
	value.Style = 0
	value.Value = strconv.FormatBool(enabled)
}

func (d *yamlDocument) encode() ([]byte, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	for _, document := range d.documents {
		if err := encoder.Encode(document); err != nil {
			return nil, err
		}
	}
	err := encoder.Close()
	return restoreComments(d.source, out.Bytes()), err
}

// comment matches one on a line of its own, or after an opening bracket.
var comment = regexp.MustCompile(`(?m)(?:^\s*|[\[{][ \t]+)(#.*)$`)

// restoreComments appends the comments that the library drops at the start of a list in brackets.
func restoreComments(source, encoded []byte) []byte {
	kept := map[string]bool{}
	for _, match := range comment.FindAllSubmatch(encoded, -1) {
		kept[string(match[1])] = true
	}
	for _, match := range comment.FindAllSubmatch(source, -1) {
		if !kept[string(match[1])] && !bytes.Contains(encoded, match[1]) {
			encoded = append(encoded, match[1]...)
			encoded = append(encoded, '\n')
		}
	}
	return encoded
}
