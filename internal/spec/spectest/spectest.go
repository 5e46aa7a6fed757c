// Package spectest has the files and helpers that the tests of reading and compiling a spec share.
package spectest

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/testkit"
)

// Spec loads with no warning. Tests name its lines by number.
const Spec = `swagger: "2.0"
info: {title: t, version: "1"}
basePath: /api
x-a127-services:
  sa:
    provider: volos-spikearrest-memory
    options:
      timeUnit: minute
      allow: 100
      key: {ref: client.ip}
      displayName: Café
paths:
  /pets:
    x-a127-apply:
      sa: {}
    post:
      parameters: [{name: pet, in: body, schema: {$ref: "#/definitions/Pet"}}]
      responses:
        "200": {description: ok}
definitions:
  Pet: {type: object}
`

// KeyService is one more line for the services of Spec.
const KeyService = "  k: {provider: sluice-apikey, options: {file: k.yaml}}\n"

// Policy is an Apigee policy file that uses every element.
const Policy = `<?xml version="1.0" encoding="UTF-8"?>
<!-- a comment -->
<SpikeArrest async="false" continueOnError="true" enabled="true" name="Per App.1">
  <DisplayName>Café</DisplayName>
  <Properties/><FaultRules/>
  <Identifier ref="request.header.ID"/>
  <MessageWeight ref="request.header.weight"/>
  <Rate ref="request.header.rate">30ps</Rate>
  <UseEffectiveCount>true</UseEffectiveCount>
</SpikeArrest>`

// Edit returns Spec with replacements, given as old and new text in turn.
func Edit(pairs ...string) string {
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(Spec, pairs[i]) {
			panic("the spec does not hold " + pairs[i])
		}
	}
	return strings.NewReplacer(pairs...).Replace(Spec)
}

// Encodings returns text as various editors would save it.
func Encodings(t *testing.T, text string) map[string]string {
	t.Helper()
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	testkit.Must(t, err)
	big, err := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(text)
	testkit.Must(t, err)
	legacy, err := charmap.Windows1252.NewEncoder().String(text)
	testkit.Must(t, err)
	return map[string]string{
		"BOM":          "\ufeff" + text,
		"CRLF":         strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16":       wide,
		"UTF-16BE":     big,
		"Windows-1252": legacy,
	}
}

// Expect looks for a problem written as "LINE: part of its message".
func Expect(t *testing.T, problems []problem.Problem, want string) {
	t.Helper()
	line, part, _ := strings.Cut(want, ": ")
	for _, p := range problems {
		if fmt.Sprint(p.Line) == line && strings.Contains(p.Message, part) {
			return
		}
	}
	t.Errorf("want %s\ngot %q", want, problems)
}
