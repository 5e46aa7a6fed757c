package helpers

import (
	"strings"

	"github.com/sluice-gateway/sluice/internal/message"
)

// Var returns a variable's value, or "" if it is unset. The variables are:
//
//	request.header.N      request.queryparam.N   request.formparam.N
//	request.cookie.N      request.param.N        request.body.A.B
//	request.content       request.verb           request.path
//	request.querystring   request.uri            request.rawpath
//	request.id            client.ip              auth.id
//	client_id             developer.id
//	apikey.N              jwt.claim.N            config.N
//	ratelimit.NAME.*      fault.name             fault.message
//
// and whatever SetVar has set.
func (r *Request) Var(name string) string {
	for _, v := range r.vars {
		if v.name == name {
			return v.value
		}
	}
	if part, ok := strings.CutPrefix(name, "request."); ok {
		if value, known := r.messageVar(part); known {
			return value
		}
	} else if name == "client.ip" {
		return r.ClientIP()
	}
	return r.source.Var(name)
}

// SetVar sets a variable for the rest of this request: later policies, fault
// rules, upstream headers and the controller can read it.
func (r *Request) SetVar(name, value string) {
	for i := range r.vars {
		if r.vars[i].name == name {
			r.vars[i].value = value
			return
		}
	}
	r.vars = append(r.vars, variable{name, value})
}

func (r *Request) messageVar(part string) (value string, known bool) {
	kind, name, _ := strings.Cut(part, ".")
	switch kind {
	case "header":
		return r.Header(name), true
	case "queryparam":
		return r.Query(name), true
	case "param":
		return r.Param(name), true
	case "cookie":
		return r.cookie(name), true
	case "formparam":
		return r.formValue(name), true
	case "body":
		return r.jsonValue(name), true
	case "content":
		body, _ := r.Body() // the source remembers a failure and fails the request
		return string(body), true
	case "verb":
		return r.Method(), true
	case "path":
		return r.Path(), true
	case "querystring":
		return r.source.RawQuery(), true
	case "uri":
		if query := r.source.RawQuery(); query != "" {
			return r.Path() + "?" + query, true
		}
		return r.Path(), true
	}
	return "", false
}

func (r *Request) cookie(name string) string {
	if values := message.Cookies(r.Headers("Cookie"), name); values != nil {
		return values[0]
	}
	return ""
}
