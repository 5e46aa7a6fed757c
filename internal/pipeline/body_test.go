package pipeline_test

import (
	"bufio"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/sluice-gateway/sluice/internal/engine/compile"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func compressed[W io.WriteCloser](newWriter func(io.Writer) W, text string) string {
	var buffer bytes.Buffer
	writer := newWriter(&buffer)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return buffer.String()
}

func gzipped(text string) string { return compressed(gzip.NewWriter, text) }

func rawDeflate(w io.Writer) *flate.Writer {
	writer, _ := flate.NewWriter(w, flate.BestSpeed)
	return writer
}

const document = `{"id": "é"}`

func documentIn(charset encoding.Encoding) string {
	encoded, _ := charset.NewEncoder().String(document)
	return encoded
}

const bodySpec = `
x-a127-services:
  byJSON: {provider: volos-quota-memory, options: {timeUnit: hour, allow: 1, key: {ref: request.body.id}}}
  byForm: {provider: volos-quota-memory, options: {timeUnit: hour, allow: 1, key: {ref: request.formparam.id}}}
paths:
  /json: {x-a127-apply: {byJSON: {}}, post: {}}
  /form: {x-a127-apply: {byForm: {}}, post: {}}
  /unread: {post: {}}
  /checked: {post: {parameters: [{name: b, in: body, schema: {type: array, items: {type: integer}}}]}}
  /checkedForm: {post: {parameters: [{name: n, in: formData, type: integer}]}}
`

func TestEveryReaderSeesOneBody(t *testing.T) {
	const (
		json = "application/json"
		form = "application/x-www-form-urlencoded"
	)
	huge := "[" + strings.Repeat("0,", 1<<19) + "0]"
	cases := []struct {
		path, contentType string
		codings           string // one header line for each part between semicolons
		body              string
		want              int
	}{
		{"/json", json, "", document, 200},
		{"/json", json, "identity", document, 429},
		{"/json", json, "gzip", gzipped(document), 429},
		{"/json", json, "X-Gzip", gzipped(document), 429},
		{"/json", json, "gzip", gzipped(document[:4]) + gzipped(document[4:]), 429},
		{"/json", json, "gzip", gzipped(strings.Repeat(" ", 100_000) + document), 429},
		{"/json", json, "deflate", compressed(zlib.NewWriter, document), 429},
		{"/json", json, "deflate", compressed(rawDeflate, document), 429},
		{"/json", json, "deflate, identity, gzip", gzipped(compressed(zlib.NewWriter, document)), 429},
		{"/json", json, "deflate;gzip", gzipped(compressed(zlib.NewWriter, document)), 429},
		{"/json", json, "", documentIn(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)), 429},
		{"/json", json, "", documentIn(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)), 429},
		{"/json", json, "", documentIn(utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)), 429},
		{"/json", json + "; charset=ISO-8859-1", "", documentIn(charmap.ISO8859_1), 429},
		{"/json", json + "; charset=ibm037", "", documentIn(charmap.CodePage037), 429},
		{"/json", json + "; charset=ISO-8859-1", "", document, 429},
		{"/json", json, "", document + " trailing", 429},
		{"/json", json + "; charset=utf-7", "", `{"id": "+AOk-"}`, 415},
		{"/json", json, "br", document, 415},
		{"/json", json, "gzip,gzip,gzip,gzip", document, 415},
		{"/json", json, "gzip", document, 400},
		{"/json", json, "gzip", gzipped(document) + "x", 400},
		{"/json", json, "gzip", gzipped(document)[:20], 400},
		{"/json", json, "deflate", compressed(zlib.NewWriter, document) + "x", 400},
		{"/json", json, "gzip", gzipped(huge), 413},
		{"/json", json, "", `/**/` + document, 400},
		{"/json", "text/plain", "", `{"id": "é", "n": NaN}`, 400},
		{"/json", "text/plain; charset=ibm037", "", "{\"id\": \"é\", \"x\": \"\xff\"}", 400},
		{"/json", "text/plain", "", "words", 200},
		{"/form", form, "", "id=a", 200},
		{"/form", form, "gzip", gzipped("id=a"), 429},
		{"/form", form + "; a=1; a=2", "", "id=a", 429},
		{"/form", form, "", "\ufeffid=a", 429},
		{"/form", form + "; charset=UTF-16", "", "id=a", 429},
		{"/form", form + "; charset=ISO-2022-JP", "", "x=\xff\x1b$B&id=a", 429},
		{"/form", form, "", "x\x00=&id=a", 415},
		{"/form", form + "; charset=ibm037", "", "x=\xff&id=a", 415},
		{"/form", form + "; charset=ISO-8859-1", "", "id=%E9", 200},
		{"/form", form + "; charset=ISO-8859-1", "", "id=\xe9", 429},
		{"/form", "multipart/form-data", "", "--b\r\nContent-Disposition: form-data; name=id\r\n\r\na\r\n--b--", 400},
		{"/unread", json, "br", "anything", 200},
		{"/checked", json, "deflate", compressed(zlib.NewWriter, "[1]"), 200},
		{"/checked", "text/plain", "gzip", gzipped(`["a"]`), 400},
		{"/checkedForm", form, "gzip", gzipped("n=1"), 200},
		{"/checkedForm", form, "gzip", gzipped("n=a"), 400},
	}
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		echo := func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }
		g := Start(t, transport, Config{Spec: bodySpec, Backend: echo})
		for i, c := range cases {
			parts := []string{"Content-Type: " + c.contentType}
			for line := range strings.SplitSeq(c.codings, ";") {
				parts = append(parts, "Content-Encoding: "+line)
			}
			parts = append(parts, "="+c.body)
			got := g.Send("POST "+c.path, parts...)
			name := fmt.Sprintf("case %d, %s as %s in %q", i, c.path, c.contentType, c.codings)
			Equal(t, name, got.Status, c.want)
			if got.Status == http.StatusOK {
				Equal(t, name+": what the target got", got.Body, c.body)
			}
		}
		Eventually(t, "the budget is given back", func() bool { return g.Engine.BodyBudget.Used() == 0 })
	})
}

func TestAStalledUploadGivesWayToOneThatWaits(t *testing.T) {
	const (
		form      = "Content-Type: application/x-www-form-urlencoded"
		largePool = compile.DefaultBodyMemory / 16 * 7
		sent      = 100_000
	)
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: bodySpec})
		memory := g.Engine.BodyBudget
		stalled, err := net.Dial("tcp", g.Address)
		if err != nil {
			t.Fatal(err)
		}
		defer stalled.Close()
		_ = stalled.SetDeadline(time.Now().Add(10 * time.Second))
		padding := strings.Repeat("x", sent)
		fmt.Fprintf(stalled, "POST /form HTTP/1.1\r\nHost: a\r\n%s\r\nContent-Length: %d\r\n\r\n%s", form, 5*sent, padding)
		Eventually(t, "the upload holds memory", func() bool { return memory.Used() >= sent })
		others := memory.NewLease()
		if err := others.Add(t, largePool-memory.Used()); err != nil {
			t.Fatal(err)
		}

		Equal(t, "the upload that waits", g.Send("POST /form", form, "=id=a&x="+padding).Status, http.StatusOK)
		answer, err := http.ReadResponse(bufio.NewReader(stalled), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer answer.Body.Close()
		Equal(t, "the stalled upload", answer.StatusCode, http.StatusServiceUnavailable)
		others.Close()
		Eventually(t, "the budget is given back", func() bool { return memory.Used() == 0 })
	})
}

func TestAFillThatDoesNotFitIsNotStored(t *testing.T) {
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		var fetches atomic.Int64
		g := Start(t, transport, Config{
			Spec: `
x-a127-services: {cache: {provider: volos-cache-memory, options: {ttl: 60000}}}
paths: {/page: {x-a127-apply: {cache: {}}, get: {}}}
`,
			Backend: func(w http.ResponseWriter, _ *http.Request) {
				fetches.Add(1)
				fmt.Fprint(w, strings.Repeat("x", 100_000))
			},
		})
		others := g.Engine.BodyBudget.NewLease()
		for others.TryAdd(64 << 10) {
			continue
		}
		g.Expect("200 200", "/page", "/page")
		Equal(t, "fetches while memory is short", fetches.Load(), 2)
		others.Close()
		g.Expect("200 200", "/page", "/page")
		Equal(t, "fetches in all", fetches.Load(), 3)
		Eventually(t, "the budget is given back", func() bool { return g.Engine.BodyBudget.Used() == 0 })
	})
}
