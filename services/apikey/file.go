package apikey

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/text"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/services"
)

// The file's format is a promise: a later release must read what users have
// written for this one.
var fields = []string{"sha256", "client_id", "developer", "scopes", "attributes"}

// client is one key's entry.
type client struct {
	identity services.Identity
	scopes   []string
	pos      problem.Pos
}

// readFile returns an error only if there is no file to find problems in.
func readFile(path string, problems *problem.List) (map[[sha256.Size]byte]*client, error) {
	data, err := text.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return parse(path, data, problems), nil
}

func parse(path string, data []byte, problems *problem.List) map[[sha256.Size]byte]*client {
	root, err := tree.Parse(path, data)
	if p, ok := errors.AsType[problem.Problem](err); ok {
		problems.Add(p)
		return nil
	}
	reportRepeatedFields(root, problems)
	list := root.Fold("keys")
	if len(root.Entries) != 1 || list == nil || !list.Is(tree.List) && !list.IsEmpty() {
		problems.Errorf(root.Pos, "a key file holds one list, named keys; write keys: and under it - {sha256: HEX, client_id: NAME}")
		return nil
	}
	keys := map[[sha256.Size]byte]*client{}
	for _, entry := range list.Items {
		written := entry.Fold("sha256")
		sum, err := hex.DecodeString(strings.TrimSpace(written.Str()))
		if err != nil || len(sum) != sha256.Size { // it is not quoted: it may be the key itself
			if written == nil {
				written = entry
			}
			problems.Errorf(written.Pos, "this key has no sha256 of 64 hexadecimal digits; give the key's hash, as `sluice key new` prints it")
			continue
		}
		if first := keys[[sha256.Size]byte(sum)]; first != nil {
			problems.Errorf(entry.Pos, "this key is there twice, on %s and on line %d; keep one", first.pos.From(entry.Pos), entry.Pos.Line)
		}
		keys[[sha256.Size]byte(sum)] = readClient(entry, hex.EncodeToString(sum), problems)
	}
	return keys
}

func reportRepeatedFields(root *tree.Node, problems *problem.List) {
	root.Walk(map[*tree.Node]bool{}, func(n *tree.Node) bool {
		for _, repeat := range n.Repeats {
			problems.Errorf(repeat.Last, "%s is given twice, on %s and here; keep one", repeat.Key, repeat.First.From(repeat.Last))
		}
		return true
	})
}

func readClient(entry *tree.Node, id string, problems *problem.List) *client {
	variables := map[string]string{}
	c := &client{pos: entry.Pos, identity: services.Identity{ID: id, Var: func(name string) string { return variables[name] }}}
	set := func(name string, e tree.Entry) {
		variables[name] = e.Value.Str()
		if !e.Value.IsScalar() && !e.Value.Is(tree.Null) {
			problems.Errorf(e.Pos, "%s is %s; write one text or number", e.Key, e.Value.Describe())
		}
	}
	for _, e := range entry.Entries {
		switch strings.ToLower(e.Key) {
		case "sha256":
		case "client_id":
			set("client_id", e)
		case "developer":
			set("developer.id", e)
		case "scopes":
			for _, item := range e.Value.Elements() {
				c.scopes = append(c.scopes, strings.Fields(item.Str())...)
			}
		case "attributes":
			if !e.Value.Is(tree.Map) && !e.Value.IsEmpty() {
				problems.Errorf(e.Pos, "attributes is %s; write a map such as {rate: 10pm}", e.Value.Describe())
			}
			for _, attribute := range e.Value.Entries {
				set("apikey."+attribute.Key, attribute)
			}
		default:
			problems.Errorf(e.Pos, "%s is not a field of a key; %s", e.Key, problem.Hint(e.Key, fields))
		}
	}
	if variables["client_id"] == "" { // so that a limit for each client is still one for each key
		variables["client_id"] = "key-" + id[:12]
	}
	return c
}
