package accesslog

import (
	"strconv"
	"strings"
	"time"
)

const commonTimeLayout = "02/Jan/2006:15:04:05 -0700"

// parseCommon reads the common and combined formats of nginx and Apache:
//
//	[VHOST] CLIENT IDENT USER [TIME] "REQUEST" STATUS BYTES ["REFERER" "AGENT" ["FORWARDED-FOR"]]
func (p *Parser) parseCommon(line string, r *Request) bool {
	head, rest, _ := strings.Cut(line, `] "`)
	bracket := strings.LastIndex(head, " [")
	if bracket < 0 {
		return false
	}
	timestamp := head[bracket+len(" ["):]
	var ok bool
	r.Time, ok = p.parseTime(timestamp)
	if !ok {
		return false
	}
	r.Coarse = !strings.Contains(timestamp, ".")
	r.Client = parseClient(head)

	requestLine, rest, closed := cutQuoted(rest)
	r.Method, r.Target = parseRequestLine(requestLine)
	status, rest, _ := strings.Cut(strings.TrimPrefix(rest, " "), " ")
	r.Status, _ = strconv.Atoi(status) // a server may log "-"

	r.Referer, rest, _ = cutHeader(rest)
	r.UserAgent, rest, r.Combined = cutHeader(rest)
	r.ForwardedFor, _, _ = cutHeader(rest)
	return closed && r.Target != "" && isMethod(r.Method)
}

func (p *Parser) parseTime(timestamp string) (time.Time, bool) {
	if timestamp == p.lastTimestamp {
		return p.lastTime, true
	}
	t, err := time.Parse(commonTimeLayout, timestamp)
	if err != nil {
		t, err = time.Parse(time.RFC3339, timestamp)
	}
	if err != nil {
		return time.Time{}, false
	}
	p.lastTimestamp = strings.Clone(timestamp)
	p.lastTime = t
	return t, true
}

// parseClient returns the first field, or the second in Apache's vhost_combined.
func parseClient(head string) string {
	first, rest, _ := strings.Cut(head, " ")
	hasVirtualHost := !strings.HasPrefix(rest, "- ") && strings.Count(rest, " ") > 1
	if !hasVirtualHost {
		return first
	}
	second, _, _ := strings.Cut(rest, " ")
	return second
}

// parseRequestLine drops the protocol, and an absolute target's scheme and host.
func parseRequestLine(line string) (method, target string) {
	method, target, _ = strings.Cut(line, " ")
	if protocol := strings.LastIndex(target, " HTTP/"); protocol >= 0 {
		target = target[:protocol]
	}
	if strings.HasPrefix(target, "/") {
		return method, target
	}
	if _, hostAndPath, found := strings.Cut(target, "://"); found {
		_, path, _ := strings.Cut(hostAndPath, "/")
		target = "/" + path
	}
	return method, target
}

// isMethod takes names such as GET and M-SEARCH. HTTP allows any token, but that
// would take in the noise that a server logs for a malformed request.
func isMethod(text string) bool {
	isForeign := func(c rune) bool { return (c < 'A' || c > 'Z') && c != '-' }
	return text != "" && text[0] != '-' && !strings.ContainsFunc(text, isForeign)
}

// cutHeader reads the next quoted field, in which "-" stands for no value.
func cutHeader(text string) (value, rest string, found bool) {
	_, rest, found = strings.Cut(text, `"`)
	if !found {
		return "", "", false
	}
	value, rest, _ = cutQuoted(rest)
	if value == "-" {
		value = ""
	}
	return value, rest, true
}

// cutQuoted reads up to a closing quote, and undoes nginx's and Apache's escapes.
func cutQuoted(text string) (value, rest string, closed bool) {
	value, rest, closed = strings.Cut(text, `"`)
	if !strings.Contains(value, `\`) {
		return value, rest, closed
	}
	var unescaped []byte
	for text != "" {
		if text[0] == '"' {
			return string(unescaped), text[1:], true
		}
		c, length := unescapeByte(text)
		unescaped = append(unescaped, c)
		text = text[length:]
	}
	return string(unescaped), "", false
}

// unescapeByte decodes the first byte of text, which may be written as \c or
// \xHH, and returns the length of its spelling.
func unescapeByte(text string) (c byte, length int) {
	if text[0] != '\\' || len(text) == 1 {
		return text[0], 1
	}
	if text[1] == 'x' {
		end := min(len(`\xHH`), len(text))
		if code, err := strconv.ParseUint(text[2:end], 16, 8); err == nil {
			return byte(code), end
		}
	}
	return text[1], 2
}
