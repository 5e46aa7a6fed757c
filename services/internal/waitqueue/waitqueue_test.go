package waitqueue

import (
	"fmt"
	"math/rand/v2"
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
		entries[name] = q.Push(uint64(name[0]), 1, name)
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
		got, found := q.Victim(uint64(c.client[0]))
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

func TestPredictionsAgreeWithWhatIsServed(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		q := &Queue[string]{}
		for i := range random.IntN(30) {
			q.Push(random.Uint64N(5), 2, fmt.Sprint(i))
			if random.IntN(4) == 0 {
				q.Pop()
			}
		}
		client := random.Uint64N(6)
		ahead := slices.Collect(q.Ahead(client))
		if q.WeightAhead(client) != 2*int64(len(ahead)) {
			t.Fatalf("seed %d: a weight of %d is ahead, in %v", seed, q.WeightAhead(client), ahead)
		}
		if q.WouldBeLast(client) && len(ahead) != q.Len() {
			t.Fatalf("seed %d: it would be last, but only %v are ahead", seed, ahead)
		}

		q.Push(client, 2, "new")
		all := slices.Sorted(q.All)
		var predicted []string
		for i := range q.Len() {
			predicted = append(predicted, q.At(i))
		}
		served := drain(q)
		if !slices.Equal(predicted, served) || !slices.Equal(ahead, served[:slices.Index(served, "new")]) {
			t.Fatalf("seed %d: served %v, but predicted %v with %v ahead", seed, served, predicted, ahead)
		}
		slices.Sort(served)
		if !slices.Equal(all, served) {
			t.Fatalf("seed %d: All gave %v, want %v", seed, all, served)
		}
	}
}
