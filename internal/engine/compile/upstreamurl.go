package compile

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/idna"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/source/tree"
)

// nextURL finds a comma that divides two URLs. Any other is part of a path.
var nextURL = regexp.MustCompile(`(?i),\s*[a-z][a-z0-9+.-]*://`)

// readURL reads the option url, which replaces the outer upstream's instances.
func (u *upstream) readURL(o *options) {
	e, ok := o.entry("url")
	if !ok {
		return
	}
	u.Instances = nil
	u.invalidURL = false
	if e.Value.Is(tree.List) {
		u.readURLList(o, e)
		return
	}
	text, ok := o.scalar("url")
	if err := u.addInstances(text); ok && err != nil {
		o.Errorf("url", "%v", err)
	}
}

func (u *upstream) readURLList(o *options, list tree.Entry) {
	if len(list.Value.Elements()) == 0 {
		u.invalidURL = true
		o.Errorf("url", "url is an empty list; give at least one URL, such as http://127.0.0.1:8080")
	}
	for _, item := range list.Value.Elements() {
		if !item.IsScalar() {
			u.invalidURL = true
			o.problems.Errorf(item.Pos, "an item of url is %s; write a list of URLs", item.Describe())
			continue
		}
		text, ok := o.expandScalar(tree.Entry{Key: list.Key, Pos: item.Pos, Value: item})
		if err := u.addInstances(text); ok && err != nil {
			o.problems.Errorf(item.Pos, "%v", err)
		}
	}
}

// addInstances adds one URL, or several with commas between them.
func (u *upstream) addInstances(text string) error {
	for _, address := range SplitURLs(text) {
		instance, err := parseInstance(address)
		if err == nil && slices.ContainsFunc(u.Instances, func(other *pipeline.Instance) bool { return isSameURL(instance, other) }) {
			err = fmt.Errorf("the upstream %s is listed twice; keep one", instance.URL)
		}
		if err != nil {
			u.invalidURL = true
			return err
		}
		u.Instances = append(u.Instances, instance)
	}
	u.Name = strings.Join(u.hosts(), ",")
	return nil
}

func isSameURL(a, b *pipeline.Instance) bool {
	return a.URL.Scheme == b.URL.Scheme && strings.EqualFold(a.Host, b.Host) && a.Prefix == b.Prefix
}

// hosts returns the instances' hosts, sorted, each once.
func (u *upstream) hosts() []string {
	hosts := make([]string, len(u.Instances))
	for i, instance := range u.Instances {
		hosts[i] = instance.URL.Host
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

// isAnotherBackEnd says whether u has a host that the outer upstream lacks.
func (u *upstream) isAnotherBackEnd(outer *upstream) bool {
	known := outer.hosts()
	return len(known) > 0 && slices.ContainsFunc(u.hosts(), func(host string) bool { return !slices.Contains(known, host) })
}

// SplitURLs divides a list of URLs at each comma that a scheme follows.
func SplitURLs(text string) []string {
	var urls []string
	start := 0
	for _, match := range nextURL.FindAllStringIndex(text, -1) {
		comma := match[0]
		urls = append(urls, text[start:comma])
		start = comma + 1
	}
	return append(urls, text[start:])
}

func parseInstance(address string) (*pipeline.Instance, error) {
	parsed, err := parseUpstreamURL(address)
	if err != nil {
		return nil, err
	}
	host, err := asciiHost(parsed)
	if err != nil {
		return nil, fmt.Errorf("the upstream's host %q is not a valid name (%w); correct it, or write its xn-- form", parsed.Hostname(), err)
	}
	return &pipeline.Instance{URL: parsed, Host: host, Prefix: strings.TrimRight(parsed.EscapedPath(), "/")}, nil
}

func asciiHost(address *url.URL) (string, error) {
	if !strings.ContainsFunc(address.Host, func(r rune) bool { return r > unicode.MaxASCII }) {
		return address.Host, nil
	}
	name, err := idna.Lookup.ToASCII(address.Hostname())
	if port := address.Port(); port != "" {
		name = net.JoinHostPort(name, port)
	}
	return name, err
}

func parseUpstreamURL(address string) (*url.URL, error) {
	if strings.Contains(address, "@") {
		return nil, errors.New("the upstream URL holds credentials; send them with x-a127-upstream's headers")
	}
	parsed, err := url.Parse(strings.TrimSpace(address))
	if err != nil || (parsed.Scheme != "http" && parsed.Scheme != "https") || parsed.Hostname() == "" {
		return nil, fmt.Errorf("the upstream %q is not an http or https URL; write one such as http://127.0.0.1:8080", address)
	}
	if strings.Contains(parsed.Host, ",") {
		return nil, fmt.Errorf("the upstream's host %q holds a comma; begin each URL of a list with http:// or https://", parsed.Host)
	}
	if parsed.RawQuery != "" || parsed.Fragment != "" {
		return nil, errors.New("the upstream URL has a query or a fragment; give only the scheme, the host and a path")
	}
	if port := parsed.Port(); port != "" {
		if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
			return nil, fmt.Errorf("the upstream's port %s is out of range; use one from 1 to 65535", port)
		}
	}
	return parsed, nil
}
