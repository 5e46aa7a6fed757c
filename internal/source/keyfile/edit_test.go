package keyfile_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sluice-gateway/sluice/internal/source/keyfile"
	"github.com/sluice-gateway/sluice/internal/source/text"
	"github.com/sluice-gateway/sluice/internal/spec/spectest"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func hash(n int) string { return fmt.Sprintf("a%063d", n) }

func record(n int) keyfile.Record {
	return keyfile.Record{SHA256: hash(n), ClientID: fmt.Sprint("c", n)}
}

// withHashes replaces H1, H2 and H3.
var withHashes = strings.NewReplacer("H1", hash(1), "H2", hash(2), "H3", hash(3)).Replace

func content(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	Must(t, err)
	return string(data)
}

// clients lists a file's clients, with a minus before each that is revoked.
func clients(t *testing.T, path string) string {
	entries, err := keyfile.Load(path)
	Must(t, err)
	var names []string
	for _, entry := range entries {
		if entry.Revoked {
			entry.ClientID = "-" + entry.ClientID
		}
		names = append(names, entry.ClientID)
	}
	return strings.Join(names, " ")
}

func TestEditsKeepTheRest(t *testing.T) {
	const before = `# café
keys: # all
  - &plan
    # first
    sha256: H1 # hash
    client_id: a
    attributes: {rate: 10pm, id: 007} # plan
  # second
  - <<: *plan
    sha256: H2
    client_id: b
`
	want := strings.Replace(before, "# plan\n", "# plan\n    enabled: false\n", 1) +
		"    enabled: true\n  - sha256: H3\n    client_id: c3\n"
	for name, encoded := range spectest.Encodings(t, withHashes(before)) {
		path := Project(t, "keys.yaml", encoded)
		Must(t, keyfile.Add(t.Context(), path, record(3)))
		count, err := keyfile.Revoke(t.Context(), path, "a")
		Must(t, err)
		Equal(t, "revoked", count, 1)
		after := content(t, path)
		Equal(t, name, string(text.Decode([]byte(after))), withHashes(want))
		Equal(t, name+" has CRLF", strings.Contains(after, "\r\n"), name == "CRLF")
	}
}

func TestEveryFormCanBeEdited(t *testing.T) {
	for before, want := range map[string]string{
		"":                               "c9",
		"# one":                          "c9",
		"# one\nkeys: [] # two\n# three": "c9",
		"keys: # one\n  # two\n":         "c9",
		"keys: [\n  # one\n]\n":          "c9",
		"keys:\n  # one\n  []\n":         "c9",
		"Keys: {}":                       "c9",
		"# one\n---\n# two\nkeys: ~\n---\n# three\n":                                "c9",
		"keys:\n- sha256: H1\n  client_id: a\n  # one\n\n# two\n":                   "-a c9",
		"keys:\n- # one\n  sha256: H1\n  client_id: a\n  Enabled: 'yes' # two":      "-a c9",
		"keys:\n- {sha256: H1, client_id: a} # one\n- {sha256: H2, client_id: a}":   "-a -a c9",
		"keys: [ # one\n  {sha256: H1, client_id: a}, # two\n  # three\n] # four\n": "-a c9",
		`{"keys": null}`: "c9",
		`{"keys": [{"sha256": "H1", "client_id": "a", "Enabled": true}]}`: "-a c9",
	} {
		path := Project(t, "keys.yaml", withHashes(before))
		Must(t, keyfile.Add(t.Context(), path, record(9)))
		_, err := keyfile.Revoke(t.Context(), path, "a")
		Equal(t, before+": a is known", err == nil, strings.Contains(want, "a"))
		Equal(t, before, clients(t, path), want)
		after := content(t, path)
		Equal(t, before+": JSON", strings.HasPrefix(after, "{"), strings.HasPrefix(before, "{"))
		for _, comment := range []string{"# one", "# two", "# three", "# four"} {
			Equal(t, before+" keeps "+comment+" in "+after, strings.Count(after, comment), strings.Count(before, comment))
		}
	}
}

func TestABrokenFileIsLeftAlone(t *testing.T) {
	for before, want := range map[string]string{
		"keys:\n\t- a":                                "keys.yaml:2: ",
		"swagger: '2.0'":                              "one list, named keys",
		"keys:\n- {sha256: H1, enabled: flase}":       `keys.yaml:2: enabled is "flase"; write true or false`,
		"keys:\n- {sha256: H1, expires: 01/02/2030}":  `keys.yaml:2: expires is "01/02/2030"; write a date`,
		"keys:\n- {sha256: H3, client_id: duplicate}": "there twice",
	} {
		path := Project(t, "keys.yaml", withHashes(before))
		Contains(t, fmt.Sprint(keyfile.Add(t.Context(), path, record(3))), "is left as it is", want)
		Equal(t, "the file", content(t, path), withHashes(before))
	}
}

func TestEditsAtOnceThroughALink(t *testing.T) {
	dir := t.TempDir()
	target := filepath.Join(dir, "keys.json")
	link := filepath.Join(t.TempDir(), "link.json")
	if err := os.Symlink(target, link); err != nil {
		t.Skip(err)
	}
	Must(t, keyfile.Add(t.Context(), link, record(0)))
	Must(t, os.Chmod(target, 0o640))
	var group sync.WaitGroup
	for i := range 20 {
		group.Go(func() {
			Equal(t, "error", keyfile.Add(t.Context(), []string{link, target}[i%2], record(i+1)), nil)
		})
	}
	group.Wait()
	Equal(t, "keys", strings.Count(content(t, target), `"sha256"`), 21)
	info, err := os.Stat(target)
	Must(t, err)
	Equal(t, "mode", info.Mode(), 0o640)
	_, err = os.Readlink(link)
	Must(t, err)
	files, err := os.ReadDir(dir)
	Must(t, err)
	Equal(t, "files", len(files), 1)
}
