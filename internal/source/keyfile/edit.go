package keyfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/text"
)

// Record is an entry as the commands write it.
type Record struct {
	SHA256     string            `yaml:"sha256" json:"sha256"`
	ClientID   string            `yaml:"client_id" json:"client_id"`
	Developer  string            `yaml:"developer,omitempty" json:"developer,omitempty"`
	Scopes     []string          `yaml:"scopes,omitempty,flow" json:"scopes,omitempty"`
	Attributes map[string]string `yaml:"attributes,omitempty,flow" json:"attributes,omitempty"`
	Expires    string            `yaml:"expires,omitempty" json:"expires,omitempty"`
}

// Record returns the entry's fields, but for Revoked.
func (e *Entry) Record() Record {
	record := Record{SHA256: e.Hash(), ClientID: e.ClientID, Developer: e.Developer, Scopes: e.Scopes}
	record.Attributes = map[string]string{}
	for name, attribute := range e.Attributes {
		record.Attributes[name] = attribute.Value
	}
	if !e.Expires.IsZero() {
		record.Expires = e.Expires.UTC().Format(time.RFC3339)
	}
	return record
}

// document is a sound key file, in the form that its format's library edits.
type document interface {
	add(Record) error
	revoke(index int) error
	encode() ([]byte, error)
}

// Add appends an entry to a file, which it creates if there is none.
func Add(ctx context.Context, path string, record Record) error {
	return update(ctx, path, func(doc document, _ []Entry) (int, error) { return 1, doc.add(record) })
}

// Revoke disables all of a client's keys, and returns how many were enabled.
func Revoke(ctx context.Context, path, clientID string) (count int, err error) {
	if _, err := os.Stat(path); err != nil {
		return 0, fmt.Errorf("cannot read the key file %s: %w; name the file that the gateway reads", path, text.Cause(err))
	}
	err = update(ctx, path, func(doc document, entries []Entry) (int, error) {
		var others []string
		for i := range entries {
			entry := &entries[i]
			if entry.ClientID != clientID {
				others = append(others, entry.ClientID)
			} else if !entry.Revoked {
				count++
				entry.Revoked = true
				if err := doc.revoke(i); err != nil {
					return 0, err
				}
			}
		}
		if len(others) == len(entries) {
			return 0, unknownClient(path, clientID, others)
		}
		if count == 0 {
			return 0, errNoChange
		}
		return 0, nil
	})
	return count, err
}

func unknownClient(path, clientID string, known []string) error {
	fix := "list its clients with `sluice key list`"
	if nearest := problem.Nearest(clientID, known); nearest != "" {
		fix = "did you mean " + nearest + "?"
	}
	return fmt.Errorf("no key in %s has the client_id %q; %s", path, clientID, fix)
}

// errNoChange is how an edit says that the file is as it should be.
var errNoChange = errors.New("no change")

// edit changes a document, and changes its entries to match. It returns how many it has appended.
type edit func(doc document, entries []Entry) (added int, err error)

// update runs an edit under the file's lock, and saves the result if it reads back as the edit meant it.
func update(ctx context.Context, path string, change edit) error {
	target := followLinks(path)
	unlock, err := lock(ctx, target)
	if err != nil {
		return fmt.Errorf("cannot edit the key file %s: %w", path, err)
	}
	defer unlock()
	original, err := text.ReadFile(target)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot read the key file %s: %w", path, err)
	}
	doc, entries, err := openDocument(path, text.Decode(original))
	if err != nil {
		return fmt.Errorf("%s is left as it is; correct it first:\n%w", path, err)
	}
	added, err := change(doc, entries)
	if errors.Is(err, errNoChange) {
		return nil
	}
	if err != nil {
		return err
	}
	edited, err := encodeLike(original, doc)
	if err == nil {
		err = verify(path, edited, entries, added)
	}
	if err != nil {
		return fmt.Errorf("%s is left as it is; edit it by hand, since the result would be wrong: %w", path, err)
	}
	if err := replace(target, edited); err != nil {
		return fmt.Errorf("cannot write the key file %s: %w", path, err)
	}
	return nil
}

func openDocument(path string, data []byte) (document, []Entry, error) {
	if holdsOnlyComments(data) {
		data = startList(path, data)
	}
	var problems problem.List
	entries := parse(path, data, &problems)
	if len(problems.Errors) > 0 {
		return nil, nil, &problems
	}
	if doc, ok := decodeJSON(data); ok {
		return doc, entries, nil
	}
	doc, err := decodeYAML(data)
	return doc, entries, err
}

// encodeLike writes a document with the line ends and the Unicode encoding of the original.
func encodeLike(original []byte, doc document) ([]byte, error) {
	data, err := doc.encode()
	if err != nil {
		return nil, err
	}
	if bytes.ContainsRune(original, '\r') {
		data = bytes.ReplaceAll(data, []byte("\n"), []byte("\r\n"))
	}
	if encoding := text.DetectUnicode(original); encoding != nil {
		return encoding.NewEncoder().Bytes(data)
	}
	return data, nil
}

// verify reads an edited file as the gateway would.
func verify(path string, data []byte, want []Entry, added int) error {
	if _, err := text.ReadAll(bytes.NewReader(data)); err != nil {
		return err
	}
	var problems problem.List
	got := parse(path, data, &problems)
	if len(problems.Errors) > 0 {
		return &problems
	}
	same := func(a, b Entry) bool { return a.Revoked == b.Revoked && reflect.DeepEqual(a.Record(), b.Record()) }
	if len(got) != len(want)+added || !slices.EqualFunc(got[:len(want)], want, same) {
		return errors.New("the edit would change other keys too")
	}
	return nil
}
