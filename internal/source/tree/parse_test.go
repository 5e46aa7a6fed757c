package tree

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/spec/spectest"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestFilesAreNormalised(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{"", `null`},
		{"a: 1,\nb: true,\nc: '1,'", `{"a":1,"b":true,"c":"1,"}`},
		{"[1e3, 10.0, 1_000, .inf, ~]", `[1000,10,1000,".inf",null]`},
		{"a: 1\na: 2", `{"a":2}`},
		{"- &m {a: 1, b: 1}\n- {<<: *m, b: 2}", `[{"a":1,"b":1},{"a":1,"b":2}]`},
		{"---\n---\na: 1\n---\n", `{"a":1}`},
		{`{"a": ["\ud83d\ude00", null, false]}`, `{"a":["😀",null,false]}`},
		{"{a: flow}", `{"a":"flow"}`},
	} {
		node, err := Parse("f", []byte(c.text))
		Must(t, err)
		got, err := json.Marshal(node.Value())
		Must(t, err)
		Equal(t, c.text, string(got), c.want)
	}
}

func TestEntriesKeepTheirOrderAndLines(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{"z: 1\n<<: {m: 1, a: 1}\na: 2", "[z:1 m:2 a:3]"},
		{"{\n\"z\": 1,\n\n\"a\": 2}", "[z:2 a:4]"},
	} {
		node, err := Parse("f", []byte(c.text))
		Must(t, err)
		var got []string
		for _, e := range node.Pairs() {
			got = append(got, fmt.Sprintf("%s:%d", e.Key, e.Pos.Line))
		}
		Equal(t, c.text, fmt.Sprint(got), c.want)
	}
}

func TestALargeMapFindsKeysAndRepeats(t *testing.T) {
	var text string
	for i := range 30 {
		text += fmt.Sprintf("k%d: %d\n", i%29, i)
	}
	node, err := Parse("f", []byte(text))
	Must(t, err)
	for key, want := range map[string]string{"k0": "29", "k12": "12", "k28": "28", "absent": ""} {
		Equal(t, key, node.Get(key).Str(), want)
	}
	Equal(t, "repeats", fmt.Sprint(node.Repeats), "[{k0 f:1 f:30}]")
}

func TestErrorsNameTheLineAndTheFix(t *testing.T) {
	for _, c := range []struct{ want, text string }{
		{"1: limit of about", spectest.Spec + "x: [" + strings.Repeat("1,", 3_000_000) + "]"},
		{"3: a second YAML document", spectest.Edit("info: {title: t, version: \"1\"}", "---")},
		{"3: define &gone", spectest.Edit("/api", "*gone")},
		{"3: inside its own anchor", spectest.Edit("/api", "&a [*a]")},
		{"3: deeper than the limit", spectest.Edit("/api", strings.Repeat("[", 300)+strings.Repeat("]", 300))},
		{"3: aliases expand to more", spectest.Edit("/api", aliasBomb())},
		{"1: larger than the limit of 16 MiB", spectest.Spec + strings.Repeat("#", 16<<20)},
		{"2: indent with spaces", "a:\n\tb: 1"},
		{"2: save the file as UTF-8", "a: 1\nb: \x01"},
		{"1: give it an alias of a map", "<<: 1"},
		{"1: quote text that starts with", "a: {{b}}"},
	} {
		_, err := ReadFile(Project(t, "swagger.yaml", c.text))
		p, _ := errors.AsType[problem.Problem](err)
		spectest.Expect(t, []problem.Problem{p}, c.want)
	}
}

func aliasBomb() string {
	bomb := "[&a0 [x]"
	for i := range 30 {
		bomb += fmt.Sprintf(", &a%d [*a%d, *a%[2]d]", i+1, i)
	}
	return bomb + "]"
}
