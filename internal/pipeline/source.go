package pipeline

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
)

// source is an Exchange as a helpers.Source.
type source Exchange

func (s *source) Method() string           { return s.Arrival.Method }
func (s *source) Context() context.Context { return s.Wire.Context() }
func (s *source) ClientIP() string         { return (*Exchange)(s).ClientIP() }

func (s *source) Header(name string, i int) (string, bool) { return s.Wire.Header(name, i) }

func (s *source) RawQuery() string {
	if s.Replay != nil && s.Replay.HasValues() {
		s.Replay.Lacks("the query") // Sluice's own log leaves it out
	}
	return s.Query
}

func (s *source) Path() string {
	if s.Operation == nil {
		return s.Arrival.Path
	}
	if s.normalPath == "" {
		s.normalPath = s.Operation.Template.Normal(s.ForwardPath)
	}
	return s.normalPath
}

var paramVariables = map[string]string{
	"query": "request.queryparam.", "header": "request.header.", "cookie": "request.cookie.", "formData": "request.formparam.",
}

func (s *source) Param(name string) string {
	if s.Operation == nil {
		return ""
	}
	if value, ok := s.Operation.Template.Param(s.ForwardPath, name); ok {
		return value
	}
	for _, p := range s.Operation.Params {
		if p.Name == name || p.In == "header" && strings.EqualFold(p.Name, name) {
			if p.In == "body" {
				return s.Request.Var("request.content")
			}
			if value := s.Request.Var(paramVariables[p.In] + name); value != "" {
				return value
			}
			return p.Default
		}
	}
	return ""
}

// Body remembers a failure, so that the request fails even if a helper ignores
// the error: a key must never fall back to the default because its body was large.
func (s *source) Body() ([]byte, error) {
	s.slow = true
	if s.bodyFault == nil {
		body, err := s.Wire.Body(s.Plan.MaxBody)
		switch {
		case err == nil:
			return body, nil
		case errors.Is(err, ErrTooLarge):
			s.bodyFault = TooLarge(s.Plan.MaxBody)
		case s.Plan.Room.Closed():
			s.bodyFault = ShuttingDown
		case errors.Is(err, os.ErrDeadlineExceeded):
			s.bodyFault = SlowBody
		default:
			s.bodyFault = BrokenBody
		}
	}
	s.bodyFailures++
	return nil, s.bodyFault
}

func (s *source) Var(name string) string {
	switch family, rest, _ := strings.Cut(name, "."); {
	case family == "config":
		return s.Plan.Config[rest]
	case family == "ratelimit":
		return (*Exchange)(s).rateLimitVar(rest)
	case name == "fault.name" && s.Fault != nil:
		return s.Fault.Name
	case name == "fault.message" && s.Fault != nil:
		return s.Fault.Message
	case name == "request.id":
		return string((*Exchange)(s).ID())
	case name == "request.rawpath":
		return cmp.Or(s.ForwardPath, s.Arrival.Path)
	case name == "auth.id":
		return s.authID()
	}
	for _, identity := range s.identities {
		if identity.Var == nil {
			continue
		}
		if value := identity.Var(name); value != "" {
			return value
		}
	}
	if s.Replay != nil {
		s.Replay.Lacks(name)
	}
	return ""
}

// authID is equal for two requests only if neither the gateway nor the upstream
// knows their clients apart. It is empty for a client that is anonymous.
func (s *source) authID() string {
	var parts []string
	for _, identity := range s.identities {
		parts = append(parts, "id", identity.ID)
	}
	for _, name := range []string{"Authorization", "Cookie"} {
		for _, value := range s.Request.Headers(name) {
			parts = append(parts, name, value)
		}
	}
	if s.Operation != nil {
		for _, name := range s.Operation.Private {
			if value := s.Request.Var(name); value != "" {
				parts = append(parts, name, value)
			}
		}
	}
	if parts == nil {
		return ""
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:16])
}

// RateLimitFields are the variables that each policy sets, after ratelimit.NAME.
var RateLimitFields = []string{"failed", "allowed.count", "used.count", "available.count", "exceed.count", "expiry.time"}

func (x *Exchange) rateLimitVar(name string) string {
	for i := len(x.Results) - 1; i >= 0; i-- {
		r := &x.Results[i]
		for _, policy := range []string{r.Step.Name, r.Step.Alias} {
			field, ok := strings.CutPrefix(name, policy+".")
			if !ok || policy == "" {
				continue
			}
			switch at := slices.Index(RateLimitFields, field); {
			case at == 0:
				return strconv.FormatBool(r.Fault != nil)
			case at > 0 && r.Usage.Limit > 0:
				u := &r.Usage
				return strconv.FormatInt([]int64{u.Limit, u.Used, u.Remaining, u.Exceeded, r.At.Add(u.Reset).UnixMilli()}[at-1], 10)
			}
		}
	}
	return ""
}

// PeerTrusted says whether the peer's X-Forwarded headers are believed.
func (x *Exchange) PeerTrusted() bool { return contains(x.Plan.Trusted, x.Peer) }

// Client returns the client's address: the peer's or, behind trusted proxies,
// the last one in X-Forwarded-For that is not theirs.
func (x *Exchange) Client() netip.Addr {
	if x.client.IsValid() {
		return x.client
	}
	if x.client = x.Peer; !x.PeerTrusted() {
		return x.client
	}
	hops := strings.Split(strings.Join(x.Request.Headers("X-Forwarded-For"), ","), ",")
	for _, hop := range slices.Backward(hops) {
		address, ok := ParseAddress(strings.TrimSpace(hop))
		if !ok {
			break // what lies further left cannot be trusted
		}
		if x.client = address; !contains(x.Plan.Trusted, address) {
			break
		}
	}
	return x.client
}

// ParseAddress reads an IP address, with or without a port.
func ParseAddress(text string) (netip.Addr, bool) {
	address, err := netip.ParseAddr(strings.Trim(text, "[]"))
	if err != nil {
		var withPort netip.AddrPort
		withPort, err = netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	return address.Unmap().WithZone(""), err == nil
}

// ClientIP returns the client's address as text.
func (x *Exchange) ClientIP() string {
	if x.clientText == "" {
		if x.clientText = x.PeerText; x.Client() != x.Peer {
			x.clientText = x.client.String()
		}
	}
	return x.clientText
}

// ID returns the request's id: the client's X-Request-Id if that is fit for a
// log, or else a new one. The bytes are valid until Finish.
func (x *Exchange) ID() []byte {
	if len(x.id) > 0 {
		return x.id
	}
	given, _ := x.Wire.Header("X-Request-Id", 0)
	if given != "" && len(given) <= 128 && !strings.ContainsFunc(given, unfitForID) {
		x.id = append(x.id, given...)
		return x.id
	}
	var random [16]byte
	binary.LittleEndian.PutUint64(random[:], rand.Uint64())
	binary.LittleEndian.PutUint64(random[8:], rand.Uint64())
	x.id = hex.AppendEncode(x.id, random[:])
	return x.id
}

func unfitForID(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("-_.:=+/", r)
}
