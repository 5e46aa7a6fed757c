package waitqueue

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// model is a queue as a plain list of lines, one for each class, in the order of
// their turns. A request is a number, which is also its weight.
type model []line

type line struct {
	class    Class
	requests []int
}

func (m model) lenOf(class Class) int {
	for _, l := range m {
		if l.class == class {
			return len(l.requests)
		}
	}
	return 0
}

func (m model) with(class Class, request int) model {
	m = slices.Clone(m)
	for i, l := range m {
		if l.class == class {
			m[i].requests = slices.Concat(l.requests, []int{request})
			return m
		}
	}
	return append(m, line{class, []int{request}})
}

func (m model) without(request int) (rest model) {
	for _, l := range m {
		l.requests = slices.DeleteFunc(slices.Clone(l.requests), func(r int) bool { return r == request })
		if len(l.requests) > 0 {
			rest = append(rest, l)
		}
	}
	return rest
}

func byPriority(a, b line) int { return cmp.Compare(a.class.Priority, b.class.Priority) }

func (m model) pop() (request int, rest model) {
	next := slices.MaxFunc(m, byPriority) // the first of equals
	others := slices.DeleteFunc(slices.Clone(m), func(l line) bool { return l.class == next.class })
	request = next.requests[0]
	return request, append(others, next).without(request)
}

func (m model) order() (served []int) {
	for len(m) > 0 {
		var request int
		request, m = m.pop()
		served = append(served, request)
	}
	return served
}

// firstToShed returns the requests that tie for it.
func (m model) firstToShed() (requests []int) {
	worst := slices.MinFunc(m, func(a, b line) int { return cmp.Or(byPriority(a, b), len(b.requests)-len(a.requests)) })
	for _, l := range m {
		if byPriority(l, worst) == 0 && len(l.requests) == len(worst.requests) {
			requests = append(requests, l.requests[len(l.requests)-1])
		}
	}
	return requests
}

func TestQueueAgreesWithANaiveModel(t *testing.T) {
	priorities := []int{0, 1, -1, math.MaxInt, math.MinInt, 5, -5, 2, 3, -2, 4, -7}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		inUse := 1 + random.IntN(len(priorities))
		q := &Queue[int]{}
		var m model
		entries := map[int]*Entry[int]{}
		for request := range 50 {
			class := Class{Priority: priorities[random.IntN(inUse)], Client: random.Uint64N(4)}
			checkPredictions(t, seed, q, m, class)
			switch action := random.IntN(6); {
			case action == 0 && len(m) > 0:
				_, m = m.pop()
				q.Pop()
			case action == 1 && len(m) > 0:
				leaver := m.order()[random.IntN(q.Len())]
				m = m.without(leaver)
				q.Remove(entries[leaver])
			default:
				m = m.with(class, request)
				entries[request] = q.Push(class, int64(request), request)
			}
		}
		for i, want := range m.order() {
			if got := q.Pop(); got != want {
				t.Fatalf("seed %d: request %d is served in place %d, want %d", seed, got, i, want)
			}
		}
		if len(q.levels.byPriority) > 0 {
			t.Fatalf("seed %d: an empty queue keeps %d levels", seed, len(q.levels.byPriority))
		}
	}
}

func checkPredictions(t *testing.T, seed uint64, q *Queue[int], m model, class Class) {
	t.Helper()
	expect := func(method string, agrees bool) {
		if !agrees {
			t.Fatalf("seed %d: %s is wrong for %+v in %v", seed, method, class, m)
		}
	}
	order := m.order()
	expect("Len", q.Len() == len(order))
	expect("LenOf", q.LenOf(class) == m.lenOf(class))
	expect("All", slices.Equal(slices.Collect(q.All), order))
	for i, want := range order {
		expect("At", q.At(i) == want)
	}

	const newcomer = -1
	joined := m.with(class, newcomer)
	ahead := joined.order()
	ahead = ahead[:slices.Index(ahead, newcomer)]
	var weight int64
	for _, request := range ahead {
		weight += int64(request)
	}
	expect("Ahead", slices.Equal(slices.Collect(q.Ahead(class)), ahead))
	expect("WeightAhead", q.WeightAhead(class) == weight)
	expect("WouldBeLast", !q.WouldBeLast(class) || len(ahead) == len(order))

	victim, found := q.Victim(class)
	expect("Victim", found != slices.Contains(joined.firstToShed(), newcomer))
	expect("Victim", !found || slices.Contains(joined.firstToShed(), victim))
	expect("Last", len(m) == 0 || slices.Contains(m.firstToShed(), q.Last()))
}
