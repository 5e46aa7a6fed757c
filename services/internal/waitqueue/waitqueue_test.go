package waitqueue

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
)

// fill queues requests with names such as "a1", whose first letter is the client.
func fill(names string) (*Queue[string], map[string]*Entry[string]) {
	q := &Queue[string]{}
	entries := map[string]*Entry[string]{}
	for name := range strings.FieldsSeq(names) {
		entries[name] = q.Push(ClassOf(0, name[:1]), 1, name)
	}
	return q, entries
}

func drain(q *Queue[string]) (served []string) {
	for q.Len() > 0 {
		served = append(served, q.Pop())
	}
	return served
}

func TestOrderOfService(t *testing.T) {
	for _, c := range []struct{ pushed, removed, want string }{
		{"a1 a2 a3", "", "a1 a2 a3"},
		{"a1 a2 a3 b1 c1 b2", "", "a1 b1 c1 a2 b2 a3"},
		{"a1 a2 b1", "a1", "a2 b1"},
		{"a1 a2 a3 a4 b1", "a2 a4 b1", "a1 a3"},
	} {
		q, entries := fill(c.pushed)
		for name := range strings.FieldsSeq(c.removed) {
			q.Remove(entries[name])
		}
		if got := strings.Join(drain(q), " "); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestVictimIsTheNewestOfTheLongestClient(t *testing.T) {
	for _, c := range []struct{ pushed, client, want string }{
		{"", "a", ""},
		{"a1 b1", "c", ""},
		{"b1 a1 a2 a3", "a", ""},
		{"b1 a1 a2 a3", "b", "a3"},
		{"b1 a1 a2", "b", ""},
		{"b1 a1 a2", "c", "a2"},
	} {
		q, _ := fill(c.pushed)
		got, found := q.Victim(ClassOf(0, c.client))
		if got != c.want || found != (c.want != "") {
			t.Errorf("%+v: got %q, %v", c, got, found)
		}
	}
}

func TestDeadlineFiresOnlyForAnEntryThatStillWaits(t *testing.T) {
	clock := vclock.New(time.Unix(0, 0))
	q, entries := fill("a1 a2 a3")
	var expired []string
	for name, e := range entries {
		e.SetDeadline(clock, time.Second, func() { expired = append(expired, name) })
	}
	q.Pop()
	q.Remove(entries["a2"])
	clock.Advance(time.Second)
	if !slices.Equal(expired, []string{"a3"}) {
		t.Errorf("expired: %v", expired)
	}
	for name, e := range entries {
		if e.Waiting() != (name == "a3") {
			t.Errorf("%s: Waiting is %v", name, e.Waiting())
		}
	}
}

func TestParsePriority(t *testing.T) {
	for text, want := range map[string]int{
		"7":                       7,
		" -3\t":                   -3,
		"+010":                    10,
		"":                        0,
		"high":                    0,
		"1.5":                     0,
		"0x10":                    0,
		"1 2":                     0,
		"--1":                     0,
		"99999999999999999999999": math.MaxInt,
		"-9999999999999999999999": math.MinInt,
		"9999999999999999999999x": 0,
	} {
		if got := ParsePriority(text); got != want {
			t.Errorf("%q: got %d, want %d", text, got, want)
		}
	}
}
