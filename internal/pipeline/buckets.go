package pipeline

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/spec/route"
	"github.com/sluice-gateway/sluice/internal/usage"
	"github.com/sluice-gateway/sluice/services"
)

// This file turns a key that a person has typed into the buckets that requests
// with that key are counted in. It must agree with Value.Resolve and resolveKey.

// Limit is a spike arrest or a quota, with all the places where it is applied.
type Limit struct {
	plan    *Plan
	name    string
	entries []limitEntry
}

type limitEntry struct {
	step      *Step
	policy    usage.Policy
	operation *Operation // nil where Go code applies the service
	// mayUseOwnBucket says that settleEqualKeys can give the entry a bucket of its own.
	mayUseOwnBucket bool
}

// Bucket is a key as the policy of one entry gets it.
type Bucket struct {
	Key    string
	Policy usage.Policy

	settings string
}

// Limits returns the services that can be looked up and reset, by name.
func (p *Plan) Limits() map[string]*Limit {
	limits := map[string]*Limit{}
	add := func(step *Step, op *Operation) {
		policy, ok := step.usagePolicy()
		if !ok {
			return
		}
		if limits[step.Name] == nil {
			limits[step.Name] = &Limit{plan: p, name: step.Name}
		}
		isRival := func(other *Step) bool { return other.Name == step.Name && other.Settings != step.Settings }
		limit := limits[step.Name]
		limit.entries = append(limit.entries, limitEntry{
			step:            step,
			policy:          policy,
			operation:       op,
			mayUseOwnBucket: op != nil && step.recounter() == nil && slices.ContainsFunc(op.Steps, isRival),
		})
	}
	for _, op := range p.Operations {
		for _, step := range op.Steps {
			add(step, op)
		}
	}
	for _, step := range p.ByName {
		add(step, nil)
	}
	return limits
}

func (s *Step) usagePolicy() (usage.Policy, bool) {
	policy := s.Policy
	if dryRun, ok := policy.(*dryRunPolicy); ok {
		policy = dryRun.Policy
	}
	found, ok := policy.(usage.Policy)
	return found, ok
}

// Buckets returns at least one bucket for a typed key, or an error that says how
// to write one. The parts of a list key are typed as a JSON array.
func (l *Limit) Buckets(typed string) ([]Bucket, error) {
	var buckets []Bucket
	add := func(key string, entry limitEntry) {
		isSame := func(b Bucket) bool { return b.Key == key && b.settings == entry.step.Settings }
		if !slices.ContainsFunc(buckets, isSame) {
			buckets = append(buckets, Bucket{Key: key, Policy: entry.policy, settings: entry.step.Settings})
		}
	}
	speller := keySpeller{plan: l.plan, parts: parseKeyParts(typed)}
	for _, entry := range l.entries {
		if entry.operation == nil && typed != "" {
			add(typed, entry) // code may give a key of its own, which is taken as it is
		}
		key, ok := speller.key(entry, typed)
		if !ok {
			continue
		}
		add(key, entry)
		if entry.mayUseOwnBucket {
			add(ownBucket(key, entry.step), entry)
		}
	}
	if len(buckets) == 0 {
		return nil, fmt.Errorf("no request has such a key at the service %s; %s", l.name, l.keyHint())
	}
	return buckets, nil
}

func (l *Limit) keyHint() string {
	option := l.entries[0].step.Key
	switch {
	case !option.FromRequest():
		return "all requests share one bucket, so write " + services.DefaultKey
	case option.Parts != nil:
		return fmt.Sprintf(`its key is %s, so write a JSON array of %d strings, such as ["a","b"]`, option, len(option.Parts))
	default:
		return "its key is " + option.String() + ", so write a path to which it is applied"
	}
}

// ClientKey returns, as it would be typed, the key of a client with the variables
// that a key file gives. It returns false if no entry's key is made of those alone.
func (l *Limit) ClientKey(variables map[string]string) (typed string, ok bool) {
	for _, entry := range l.entries {
		option := entry.step.Key
		if !option.FromRequest() {
			continue
		}
		if option.Parts == nil {
			if text, known := option.ForClient(variables); known {
				return orDefaultKey(text), true
			}
			continue
		}
		var parts []string
		for _, part := range option.Parts {
			if text, known := part.ForClient(variables); known {
				parts = append(parts, text)
			}
		}
		if len(parts) == len(option.Parts) {
			encoded, err := json.Marshal(parts)
			return string(encoded), err == nil
		}
	}
	return "", false
}

// ForClient returns the value for a client with the variables that a key file
// gives. It returns false if the value depends on anything else.
func (v *Value) ForClient(variables map[string]string) (text string, known bool) {
	if literal, ok := v.Literal(); ok {
		return literal, true
	}
	if v.Variable != "client_id" && v.Variable != "developer.id" && !strings.HasPrefix(v.Variable, "apikey.") {
		return "", false
	}
	if text := variables[v.Variable]; text != "" {
		return text, true
	}
	return v.Default, true
}

func orDefaultKey(key string) string {
	if key == "" {
		return services.DefaultKey
	}
	return key
}

// parseKeyParts returns nil unless the text is a JSON array of strings and numbers.
func parseKeyParts(typed string) []string {
	var items []json.RawMessage
	if json.Unmarshal([]byte(typed), &items) != nil {
		return nil
	}
	parts := make([]string, len(items))
	for i, item := range items {
		if json.Unmarshal(item, &parts[i]) == nil {
			continue
		}
		var number json.Number
		if json.Unmarshal(item, &number) != nil {
			return nil
		}
		parts[i] = number.String()
	}
	return parts
}

// keySpeller gives one typed key the spelling that it has at each entry.
type keySpeller struct {
	plan     *Plan
	parts    []string // nil unless it was typed as a list
	exchange Exchange // holds only the route, by which declared numbers are spelled
}

// key returns false if no request can have the key at the entry.
func (s *keySpeller) key(entry limitEntry, typed string) (key string, ok bool) {
	option := entry.step.Key
	isDefault := typed == "" || typed == services.DefaultKey
	switch {
	case option == nil:
		return services.DefaultKey, isDefault
	case !option.FromRequest():
		return orDefaultKey(option.Default), isDefault || typed == option.Default
	case isDefault:
		return orDefaultKey(option.Default), true
	case option.Parts == nil:
		return s.spell(option, entry.operation, typed)
	case len(s.parts) != len(option.Parts):
		return "", false
	}
	var list Value
	for i, part := range option.Parts {
		text, ok := s.spell(part, entry.operation, s.parts[i])
		if !ok {
			return "", false
		}
		list.Parts = append(list.Parts, &Value{Default: text})
	}
	key, err := list.join(nil) // literals read no request
	return orDefaultKey(key), err == nil
}

// spell returns false for a path that leads to other operations than op.
func (s *keySpeller) spell(value *Value, op *Operation, text string) (spelled string, ok bool) {
	if text == "" {
		return value.Default, true
	}
	if value.Variable == "client.ip" {
		if address, err := netip.ParseAddr(text); err == nil {
			text = address.Unmap().WithZone("").String()
		}
		return AddressKey(text), true
	}
	s.exchange.Route = Route{Operation: op}
	if value.Variable == "request.path" {
		found := s.plan.findRoute("", text)
		switch {
		case found.resource == nil:
			return route.Fold(text), true
		case op == nil:
			op = found.resource.Operations[0]
		case !slices.Contains(found.resource.Operations, op):
			return "", false
		}
		s.exchange.Route = Route{Operation: op, ForwardPath: found.ForwardPath}
		text = op.Template.Normal(found.ForwardPath)
	}
	if value.FoldNumbers {
		request := view{x: &s.exchange}
		text = request.keySpelling(value.Variable, text)
	}
	if value.FoldPath {
		text = route.Fold(text)
	}
	return text, true
}
