// Package waitqueue holds the requests that wait for a limiter, and shares the
// places fairly among clients.
//
// A higher priority is always served first and shed last. Within a priority, turns
// go round-robin over the clients, and each client's requests keep their order.
// If all requests have one class, the queue is first in, first out.
// The limiter decides when the next request may pass and how many may wait; when
// the queue is full, Victim says who must make room.
package waitqueue

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// Queue holds a value for each waiting request. Every change costs
// O(log Len). The zero value is empty. It is not safe for concurrent use,
// and must not be copied once it is in use.
type Queue[T any] struct {
	length int
	weight int64
	levels levels[T]
}

// Entry is one request's place in a queue.
type Entry[T any] struct {
	value      T
	weight     int64
	client     *client[T] // nil once it has left the queue
	prev, next *Entry[T]  // among the client's entries
	deadline   services.Timer
}

// Waiting says whether the entry is still in its queue.
func (e *Entry[T]) Waiting() bool { return e.client != nil }

// SetDeadline calls expire after the timeout, unless the entry leaves first.
// expire runs without the lock that guards the queue: it must take that lock,
// check Waiting, and remove the entry itself.
func (e *Entry[T]) SetDeadline(clock services.Clock, timeout time.Duration, expire func()) {
	e.deadline = clock.AfterFunc(timeout, expire)
}

// Len returns the number of waiting requests.
func (q *Queue[T]) Len() int { return q.length }

// LenOf returns how many requests of the class's client wait at its priority.
func (q *Queue[T]) LenOf(class Class) int {
	if l := q.levels.find(class.Priority); l != nil {
		return l.lenOf(class.Client)
	}
	return 0
}

// Push adds a request behind the others of its class. A client that had none at
// this priority takes the last turn. The weight matters only to WeightAhead.
func (q *Queue[T]) Push(class Class, weight int64, value T) *Entry[T] {
	e := &Entry[T]{value: value, weight: weight}
	q.levels.findOrAdd(class.Priority).push(class.Client, e)
	q.length++
	q.weight += weight
	return e
}

// Front returns the request whose turn it is. The queue must not be empty.
func (q *Queue[T]) Front() T { return q.levels.highest().nextClient().first.value }

// Last returns the request that would be shed first: at the lowest priority, the
// newest of the client that has most. The queue must not be empty.
func (q *Queue[T]) Last() T { return q.levels.lowest().longest.Top().last.value }

// Pop removes and returns the request whose turn it is, and gives its client
// the last turn. The queue must not be empty.
func (q *Queue[T]) Pop() T {
	l := q.levels.highest()
	c := l.nextClient()
	e := c.first
	l.turns.MoveToBack(c.turn)
	q.Remove(e)
	return e.value
}

// Remove takes a waiting entry out and stops its deadline. Its client keeps its turn.
func (q *Queue[T]) Remove(e *Entry[T]) {
	if e.deadline != nil {
		e.deadline.Stop()
	}
	l := e.client.level
	l.remove(e)
	q.levels.removeIfEmpty(l)
	q.length--
	q.weight -= e.weight
}

// Victim returns the request that must leave a full queue to make room for one
// of the given class. That is Last, unless the new request would itself be the
// first to be shed, and then there is none. Victim removes nothing.
func (q *Queue[T]) Victim(class Class) (victim T, found bool) {
	if q.length == 0 {
		return victim, false
	}
	lowest := q.levels.lowest()
	if class.Priority < lowest.priority {
		return victim, false
	}
	if class.Priority == lowest.priority && lowest.longest.Top().length <= lowest.lenOf(class.Client)+1 {
		return victim, false
	}
	return q.Last(), true
}
