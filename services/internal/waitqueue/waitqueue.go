// Package waitqueue holds the requests that wait for a limiter, and shares the
// places fairly among clients.
//
// Turns go round-robin over the clients, and each client's requests keep their
// order. If all requests have one client, the queue is first in, first out.
// The limiter decides when the next request may pass and how many may wait; when
// the queue is full, Victim says who must make room.
package waitqueue

import (
	"container/list"
	"time"

	"github.com/sluice-gateway/sluice/internal/heap"
	"github.com/sluice-gateway/sluice/services"
)

// Queue holds a value for each waiting request. Every change costs
// O(log clients). The zero value is empty. It is not safe for concurrent use,
// and must not be copied once it is in use.
type Queue[T any] struct {
	length  int
	weight  int64
	clients map[uint64]*client[T]
	turns   list.List             // of *client[T]; the front is next
	longest heap.Heap[*client[T]] // the client with most entries is on top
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

// Push adds a request behind the client's others. A client that had none takes
// the last turn. The weight matters only to WeightAhead.
func (q *Queue[T]) Push(clientID uint64, weight int64, value T) *Entry[T] {
	c := q.clients[clientID]
	if c == nil {
		c = q.addClient(clientID)
	}
	e := &Entry[T]{value: value, weight: weight}
	c.append(e)
	q.longest.Fix(c.heapIndex)
	q.length++
	q.weight += weight
	return e
}

// Front returns the request whose turn it is. The queue must not be empty.
func (q *Queue[T]) Front() T { return q.nextClient().first.value }

// Pop removes and returns the request whose turn it is, and gives its client
// the last turn. The queue must not be empty.
func (q *Queue[T]) Pop() T {
	c := q.nextClient()
	e := c.first
	q.turns.MoveToBack(c.turn)
	q.Remove(e)
	return e.value
}

// Remove takes a waiting entry out and stops its deadline. Its client keeps its turn.
func (q *Queue[T]) Remove(e *Entry[T]) {
	if e.deadline != nil {
		e.deadline.Stop()
	}
	c := e.client
	c.remove(e)
	q.length--
	q.weight -= e.weight
	if c.length == 0 {
		q.removeClient(c)
	} else {
		q.longest.Fix(c.heapIndex)
	}
}

// Victim returns the request that must leave a full queue to make room for one
// from the given client: the newest of the client that has most. There is none
// if that would be the new request itself. Victim removes nothing.
func (q *Queue[T]) Victim(clientID uint64) (victim T, found bool) {
	if q.length == 0 {
		return victim, false
	}
	longest := q.longest.Top()
	if longest.length <= q.lenOf(clientID)+1 {
		return victim, false
	}
	return longest.last.value, true
}

func (q *Queue[T]) lenOf(clientID uint64) int {
	if c := q.clients[clientID]; c != nil {
		return c.length
	}
	return 0
}

func (q *Queue[T]) nextClient() *client[T] { return q.turns.Front().Value.(*client[T]) }

func (q *Queue[T]) addClient(id uint64) *client[T] {
	if q.clients == nil {
		q.clients = map[uint64]*client[T]{}
	}
	c := &client[T]{id: id}
	c.turn = q.turns.PushBack(c)
	q.clients[id] = c
	q.longest.Push(c)
	return c
}

func (q *Queue[T]) removeClient(c *client[T]) {
	q.longest.Remove(c.heapIndex)
	q.turns.Remove(c.turn)
	delete(q.clients, c.id)
}
