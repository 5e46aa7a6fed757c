package keyfile

import (
	"encoding/json"
	"maps"
	"strings"
)

// jsonDocument keeps each entry as written, until it is edited.
type jsonDocument struct {
	listName string // keys, in the file's letter case
	items    []json.RawMessage
}

// decodeJSON returns false for a file that is not JSON.
func decodeJSON(data []byte) (*jsonDocument, bool) {
	var root map[string]json.RawMessage
	if json.Unmarshal(data, &root) != nil {
		return nil, false
	}
	doc := &jsonDocument{}
	for name, list := range root {
		doc.listName = name
		_ = json.Unmarshal(list, &doc.items) // in a sound file only {} fails, and it has no items
	}
	return doc, true
}

func (d *jsonDocument) add(record Record) error {
	item, err := json.Marshal(record)
	d.items = append(d.items, item)
	return err
}

func (d *jsonDocument) revoke(index int) error {
	var item map[string]json.RawMessage
	err := json.Unmarshal(d.items[index], &item)
	if err != nil {
		return err
	}
	maps.DeleteFunc(item, func(name string, _ json.RawMessage) bool { return strings.EqualFold(name, "enabled") })
	item["enabled"] = json.RawMessage("false")
	d.items[index], err = json.Marshal(item)
	return err
}

func (d *jsonDocument) encode() ([]byte, error) {
	data, err := json.MarshalIndent(map[string][]json.RawMessage{d.listName: d.items}, "", "  ")
	return append(data, '\n'), err
}
