package waitqueue

import "iter"

// This file looks at the order of service without changing it. The queue must
// not change while one of its iterators runs.

// All yields every request, in no useful order.
func (q *Queue[T]) All(yield func(T) bool) {
	for i := range q.longest.Len() {
		for e := q.longest.At(i).first; e != nil; e = e.next {
			if !yield(e.value) {
				return
			}
		}
	}
}

// At returns the request that would be served after n others, in O(n) time.
// n must be less than Len.
func (q *Queue[T]) At(n int) T {
	if n == 0 {
		return q.Front()
	}
	for e := range q.inOrder {
		if n == 0 {
			return e.value
		}
		n--
	}
	panic("waitqueue: index out of range")
}

// WouldBeLast says whether a new request from the client would be served after
// all that wait now. It takes constant time.
func (q *Queue[T]) WouldBeLast(clientID uint64) bool {
	own := q.lenOf(clientID)
	if own == 0 {
		return q.length == len(q.clients) // one round serves them all
	}
	// The longest other client is the heap's top or one of its two children.
	for i := range min(3, q.longest.Len()) {
		c := q.longest.At(i)
		if c.id != clientID && c.length > own {
			return false
		}
	}
	return true
}

// Ahead yields, in order, the requests that would be served before a new one
// from the client.
func (q *Queue[T]) Ahead(clientID uint64) iter.Seq[T] {
	return func(yield func(T) bool) {
		for e := range q.entriesAhead(clientID) {
			if !yield(e.value) {
				return
			}
		}
	}
}

// WeightAhead returns the total weight of the requests that Ahead yields.
func (q *Queue[T]) WeightAhead(clientID uint64) int64 {
	if q.WouldBeLast(clientID) {
		return q.weight
	}
	var weight int64
	for e := range q.entriesAhead(clientID) {
		weight += e.weight
	}
	return weight
}

// entriesAhead yields all entries up to the client's last, and then one more of
// each other client.
func (q *Queue[T]) entriesAhead(clientID uint64) iter.Seq[*Entry[T]] {
	return func(yield func(*Entry[T]) bool) {
		ownLeft := q.lenOf(clientID)
		hadLastTurn := map[uint64]bool{}
		for e := range q.inOrder {
			id := e.client.id
			if hadLastTurn[id] || !yield(e) {
				return
			}
			if id == clientID {
				ownLeft--
			} else if ownLeft == 0 {
				hadLastTurn[id] = true
			}
		}
	}
}

// inOrder yields the entries in the order that they would be served.
func (q *Queue[T]) inOrder(yield func(*Entry[T]) bool) {
	round := make([]*Entry[T], 0, q.turns.Len())
	for turn := q.turns.Front(); turn != nil; turn = turn.Next() {
		first := turn.Value.(*client[T]).first
		if !yield(first) {
			return
		}
		round = append(round, first)
	}
	for len(round) > 0 {
		nextRound := round[:0]
		for _, served := range round {
			if served.next == nil {
				continue
			}
			if !yield(served.next) {
				return
			}
			nextRound = append(nextRound, served.next)
		}
		round = nextRound
	}
}
