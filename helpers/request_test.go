package helpers_test

import (
	"fmt"
	"testing"

	"github.com/sluice-gateway/sluice/helpers"
)

func Example() {
	reg := helpers.NewRegistry()
	reg.Register("spikearrest", "setKey", func(r *helpers.Request) (string, error) {
		return r.Header("X-Tenant") + "/" + r.Query("name"), nil
	})

	r := helpers.NewRequest(&helpers.Message{Target: "/hello?name=Ada", Headers: map[string]string{"X-Tenant": "north"}})
	fmt.Println(reg.Lookup("spikearrest", "setKey")(r))
	// Output: north/Ada <nil>
}

func TestVariables(t *testing.T) {
	const multipart = "--b\r\nContent-Disposition: form-data; name=\"who\"\r\n\r\nme\r\n--b--\r\n"
	for _, c := range []struct{ kind, body, name, want string }{
		{"", "", "request.header.x-a.b", "1"},
		{"", "", "request.queryparam.q", "a b;c"},
		{"", "", "request.queryparam.bad", "%zz"},
		{"", "", "request.cookie.session", "s1"},
		{"", "", "request.verb", "GET"},
		{"", "", "request.uri", "/p?%71=a+b;c&q=2&bad=%zz"},
		{"", "", "client.ip", "192.0.2.1"},
		{"", "", "nothing", ""},
		{"", "text", "request.content", "text"},
		{"", `{"a": {"b": [5, 12345678901234567890]}}`, "request.body.a.b.1", "12345678901234567890"},
		{"", `{"a": "first", "\u0061": "last"}`, "request.body.a", "last"},
		{"", `{"a": null}`, "request.body.a.b", ""},
		{"", `{"a": `, "request.body.a", ""},
		{"application/x-www-form-urlencoded; charset=utf-8", "x=1&who=m%65", "request.formparam.who", "me"},
		{"multipart/form-data; boundary=b", multipart, "request.formparam.who", "me"},
		{"text/plain", "who=me", "request.formparam.who", ""},
	} {
		r := helpers.NewRequest(&helpers.Message{
			Target: "/p?%71=a+b;c&q=2&bad=%zz", IP: "192.0.2.1", Content: []byte(c.body),
			Headers: map[string]string{"X-A.B": "1", "Cookie": "a=b; session=s1", "Content-Type": c.kind},
		})
		if got := r.Var(c.name); got != c.want {
			t.Errorf("%s of %q: got %q, want %q", c.name, c.body, got, c.want)
		}
		r.SetVar(c.name, "set")
		if r.Var(c.name) != "set" {
			t.Errorf("%s: SetVar was not seen", c.name)
		}
	}
}
