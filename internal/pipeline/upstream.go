package pipeline

import (
	"crypto/x509"
	"net/url"
	"time"
)

// Upstream is a back end, as the spec describes it.
type Upstream struct {
	// Name is the instances' hosts, sorted and joined by commas. It is equal for
	// upstreams that are one back end, whatever their order and across reloads.
	Name      string
	Instances []*Instance

	Timeout       time.Duration // for the response's head
	IdleTimeout   time.Duration
	HealthPath    string // empty if the instances are not polled
	MaxInFlight   int64  // 0 for a share of the open-file limit
	StripBasePath bool
	Headers       []HeaderTemplate
	CAs           *x509.CertPool // nil for the system's
	CAText        string         // what CAs was made from

	// Backend is set before the plan serves, and stays nil where nothing is forwarded.
	Backend Backend
}

// Instance is one of an upstream's URLs.
type Instance struct {
	URL    *url.URL
	Host   string // the URL's, with an international name in ASCII
	Prefix string // the URL's path, encoded, without a trailing slash
}

// Backend is an upstream's running state, which package transport/upstream keeps.
type Backend interface {
	// SpeaksHTTP1 says that no instance is known to have only HTTP/2.
	SpeaksHTTP1() bool
}
