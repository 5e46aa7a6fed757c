package waitqueue

import "iter"

// This file looks at the order of service without changing it. The queue must
// not change while one of its iterators runs.

// All yields every request, in the order that they would be served.
func (q *Queue[T]) All(yield func(T) bool) {
	for l := range q.levels.inOrder {
		for e := range l.inOrder {
			if !yield(e.value) {
				return
			}
		}
	}
}

// At returns the request that would be served after n others, in O(n log n) time.
// n must be less than Len.
func (q *Queue[T]) At(n int) T {
	if n == 0 {
		return q.Front()
	}
	for value := range q.All {
		if n == 0 {
			return value
		}
		n--
	}
	panic("waitqueue: index out of range")
}

// WouldBeLast says whether a new request of the class would be served after all
// that wait now. It takes constant time, and may miss a client that would be last
// only because of where the current round stands.
func (q *Queue[T]) WouldBeLast(class Class) bool {
	if q.length == 0 {
		return true
	}
	lowest := q.levels.lowest()
	if class.Priority != lowest.priority {
		return class.Priority < lowest.priority
	}
	return lowest.wouldBeLast(class.Client)
}

// Ahead yields, in order, the requests that would be served before a new one of
// the class.
func (q *Queue[T]) Ahead(class Class) iter.Seq[T] {
	return func(yield func(T) bool) {
		for l := range q.levels.inOrder {
			if l.priority < class.Priority {
				return
			}
			entries := l.inOrder
			if l.priority == class.Priority {
				entries = l.ahead(class.Client)
			}
			for e := range entries {
				if !yield(e.value) {
					return
				}
			}
		}
	}
}

// WeightAhead returns the total weight of the requests that Ahead yields.
func (q *Queue[T]) WeightAhead(class Class) int64 {
	if q.WouldBeLast(class) {
		return q.weight
	}
	var weight int64
	for l := range q.levels.inOrder {
		if l.priority <= class.Priority {
			break
		}
		weight += l.weight
	}
	if own := q.levels.find(class.Priority); own != nil {
		weight += own.weightAhead(class.Client)
	}
	return weight
}
