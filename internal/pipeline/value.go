package pipeline

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/sluice-gateway/sluice/helpers"
	"github.com/sluice-gateway/sluice/internal/spec/route"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

// Role says what a value is for, and so how it is logged.
type Role uint8

// The roles.
const (
	Plain  Role = iota // a weight or a rate: logged as it is
	Key                // names a client: logged as a hash
	Hidden             // never logged
)

// Value is a literal, a variable, a helper or a list of them.
type Value struct {
	Default  string // the literal, if none of the next three is set
	Variable string
	Helper   helpers.Func
	Parts    []*Value

	Name string // of the variable or the helper
	Role Role
	// Loose makes a path equal to all that some back end takes for the same.
	Loose bool
}

// Replay stands in for the parts of a request that a log does not hold.
type Replay interface {
	// HasValues says whether the log is one that holds what an Exchange recorded.
	HasValues() bool
	// Value returns what an Exchange recorded under the name.
	Value(name string) (string, bool)
	// Lacks is told of a variable that the log cannot give.
	Lacks(variable string)
}

// Literal implements services.Value.
func (v *Value) Literal() (string, bool) {
	return v.Default, !v.FromRequest()
}

// FromRequest says whether the value can differ between requests. v may be nil.
func (v *Value) FromRequest() bool {
	return v != nil && (v.Variable != "" || v.Helper != nil || v.Parts != nil)
}

// String implements services.Value. Two values with one String are the same.
func (v *Value) String() string {
	if text, literal := v.Literal(); literal {
		return strconv.Quote(text)
	}
	if v.Parts == nil {
		return v.Name
	}
	names := make([]string, len(v.Parts))
	for i, part := range v.Parts {
		names[i] = part.String()
	}
	return strings.Join(names, " + ")
}

// Resolve implements services.Value.
func (v *Value) Resolve(r *helpers.Request) (string, error) {
	if v.Parts != nil {
		return v.join(r)
	}
	if text, literal := v.Literal(); literal {
		return text, nil
	}
	s, live := r.Source().(*source)
	if !live {
		text, err := v.read(r)
		return cmp.Or(text, v.Default), err
	}
	x := (*Exchange)(s)
	if x.Replay != nil {
		if text, known, err := v.replay(x); known {
			return cmp.Or(text, v.Default), err
		}
	}
	failures := x.bodyFailures
	x.slow = x.slow || v.Helper != nil
	text, err := v.read(r)
	if x.bodyFailures > failures {
		err = x.bodyFault
	}
	if x.Plan.Mask != nil && v.Role != Hidden {
		v.record(x, text, err)
	}
	return cmp.Or(text, v.Default), err
}

// join gives each part its length, so that [a, bc] and [ab, c] differ.
func (v *Value) join(r *helpers.Request) (string, error) {
	var room [128]byte
	joined, empty := room[:0], true
	for _, part := range v.Parts {
		text, err := part.Resolve(r)
		if err != nil {
			return "", err
		}
		joined = append(append(strconv.AppendInt(joined, int64(len(text)), 10), ':'), text...)
		empty = empty && text == ""
	}
	if empty {
		return "", nil
	}
	return string(joined), nil
}

func (v *Value) read(r *helpers.Request) (string, error) {
	if v.Helper != nil {
		return v.callHelper(r)
	}
	text := r.Var(v.Variable)
	if v.Role == Key && v.Variable == "client.ip" {
		text = AddressKey(text)
	} else if v.Loose {
		text = route.Loosest(text)
	}
	return text, nil
}

// AddressKey returns an address as a key. An IPv6 address stands for its /64,
// which is what one subscriber holds.
func AddressKey(text string) string {
	if strings.IndexByte(text, ':') >= 0 {
		if address, err := netip.ParseAddr(text); err == nil {
			return netip.PrefixFrom(address, 64).Masked().String()
		}
	}
	return text
}

func (v *Value) callHelper(r *helpers.Request) (text string, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = panicError(cause)
		}
		if err != nil {
			text, err = "", helperFailed(fmt.Errorf("%s: %w", v.Name, err))
		}
	}()
	return v.Helper(r)
}

func (v *Value) logName() string {
	if v.Role == Key {
		return "key:" + v.Name
	}
	return v.Name
}

func (v *Value) record(x *Exchange, text string, err error) {
	switch {
	case err != nil:
		x.record("failed:"+v.Name, services.FaultOf(err).Name)
	case v.Role == Key && text != "" && text != services.DefaultKey:
		x.record(v.logName(), x.Plan.Mask(text))
	default:
		x.record(v.logName(), words.Clip(text))
	}
}

func (v *Value) replay(x *Exchange) (text string, known bool, err error) {
	if !x.Replay.HasValues() {
		return "", false, nil
	}
	if name, failed := x.Replay.Value("failed:" + v.Name); failed {
		return "", true, &services.Fault{Name: name, Family: family, Status: 500, Message: "failed in the log", Cause: errors.New(v.Name)}
	}
	if v.Role != Hidden {
		text, known = x.Replay.Value(v.logName())
	}
	return text, known, nil
}

func (x *Exchange) record(name, value string) {
	if x.Plan.Mask == nil {
		return
	}
	for _, field := range x.Values {
		if field.Name == name {
			return
		}
	}
	x.Values = append(x.Values, services.Field{Name: name, Value: value})
}
