package gatewaytest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testkit"
)

// RawRequest returns the bytes of an HTTP/1.1 request, unchecked, so that a test
// can send what an HTTP client would refuse to. The line is "/path" for a GET,
// or "METHOD /path". A part is a header line or, after a leading "=", the body.
func RawRequest(line string, parts ...string) string {
	if strings.HasPrefix(line, "/") {
		line = "GET " + line
	}
	head := line + " HTTP/1.1\r\nHost: gateway\r\n"
	var body string
	for _, part := range parts {
		if content, isBody := strings.CutPrefix(part, "="); isBody {
			body = content
			part = fmt.Sprint("Content-Length: ", len(content))
		}
		head += part + "\r\n"
	}
	return head + "\r\n" + body
}

// Response is a response that has been read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// ExpectHeader compares all the values of one header. With none, it must be absent.
func ExpectHeader(t testing.TB, header http.Header, name string, want ...string) {
	t.Helper()
	if got := header.Values(name); !slices.Equal(got, want) {
		t.Errorf("%s:\n got %q\nwant %q", name, got, want)
	}
}

// Client is one connection, on which a test writes bytes of its own.
type Client struct {
	t      testing.TB
	conn   net.Conn
	reader *bufio.Reader
}

// Dial opens a connection that is closed when the test ends.
func Dial(t testing.TB, address string) *Client {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	return &Client{t: t, conn: conn, reader: bufio.NewReader(conn)}
}

// Close hangs up.
func (c *Client) Close() {
	c.conn.Close()
}

// Write sends the text as it is, and returns c.
func (c *Client) Write(text string) *Client {
	c.t.Helper()
	_, err := io.WriteString(c.conn, text)
	testkit.Must(c.t, err)
	return c
}

// Read reads the next response, which must not be the response to a HEAD.
func (c *Client) Read() Response {
	c.t.Helper()
	return c.read(http.MethodGet)
}

func (c *Client) read(method string) Response {
	c.t.Helper()
	response, err := http.ReadResponse(c.reader, &http.Request{Method: method})
	testkit.Must(c.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	testkit.Must(c.t, err)
	return Response{Status: response.StatusCode, Header: response.Header, Body: string(body)}
}

// ReadUntil reads up to and including the text.
func (c *Client) ReadUntil(text string) string {
	c.t.Helper()
	var got []byte
	for !strings.HasSuffix(string(got), text) {
		b, err := c.reader.ReadByte()
		if err != nil {
			c.t.Fatalf("%v after %q, before %q", err, got, text)
		}
		got = append(got, b)
	}
	return string(got)
}

// ReadUntilClosed reads until the gateway closes or resets the connection.
func (c *Client) ReadUntilClosed() string {
	c.t.Helper()
	data, err := io.ReadAll(c.reader)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("the connection stayed open after %q", data)
	}
	return string(data)
}
