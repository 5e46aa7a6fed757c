package spikearrest

import (
	"container/heap"
	"container/list"
	"iter"
)

// queue holds the requests that wait for one bucket. Turns go round-robin over
// the clients, and each client's requests keep their order. Without fairBy all
// requests have one client, and the queue is first in, first out.
//
// Every change costs O(log clients). It is not safe for concurrent use.
type queue struct {
	size    int
	weight  int64 // of all that wait
	clients map[uint64]*client
	turns   list.List // of *client; the front is next
	largest byHolding
}

type client struct {
	id      uint64
	waiters list.List // of *waiter; never empty
	turn    *list.Element
	rank    int // index in largest
}

// holding returns how many of the client's requests wait.
func (q *queue) holding(id uint64) int {
	if c := q.clients[id]; c != nil {
		return c.waiters.Len()
	}
	return 0
}

func (q *queue) push(w *waiter) {
	c := q.clients[w.client]
	if c == nil {
		if q.clients == nil {
			q.clients = map[uint64]*client{}
		}
		c = &client{id: w.client}
		c.turn = q.turns.PushBack(c)
		q.clients[c.id] = c
		heap.Push(&q.largest, c)
	}
	w.place = c.waiters.PushBack(w)
	heap.Fix(&q.largest, c.rank)
	q.size, q.weight = q.size+1, q.weight+w.weight
}

func (q *queue) remove(w *waiter) {
	c := q.clients[w.client]
	c.waiters.Remove(w.place)
	w.place = nil
	q.size, q.weight = q.size-1, q.weight-w.weight
	if c.waiters.Len() > 0 {
		heap.Fix(&q.largest, c.rank)
		return
	}
	heap.Remove(&q.largest, c.rank)
	q.turns.Remove(c.turn)
	delete(q.clients, c.id)
}

// next returns the request whose turn it is. The queue must not be empty.
func (q *queue) next() *waiter {
	return q.turns.Front().Value.(*client).waiters.Front().Value.(*waiter)
}

// pop removes the next request and moves its client to the back.
func (q *queue) pop() *waiter {
	w := q.next()
	q.turns.MoveToBack(q.turns.Front())
	q.remove(w)
	return w
}

// victim returns the request that must make room for one from the given
// client: the newest of the client that holds most. It is nil if that would be
// the newcomer itself.
func (q *queue) victim(id uint64) *waiter {
	if q.size == 0 || q.largest[0].waiters.Len() <= q.holding(id)+1 {
		return nil
	}
	return q.largest[0].waiters.Back().Value.(*waiter)
}

// joinsLast says whether a new request from the client would be served last.
func (q *queue) joinsLast(id uint64) bool {
	own := q.holding(id)
	if q.size == 0 || own == 0 {
		return q.size == len(q.clients)
	}
	// In the heap, the client that holds second most is a child of the first.
	for _, c := range q.largest[:min(3, len(q.largest))] {
		if c.id != id && c.waiters.Len() > own {
			return false
		}
	}
	return true
}

// inOrder yields the requests in the order that they would be served.
func (q *queue) inOrder(yield func(*waiter) bool) {
	round := make([]*list.Element, 0, q.turns.Len())
	for turn := q.turns.Front(); turn != nil; turn = turn.Next() {
		first := turn.Value.(*client).waiters.Front()
		if !yield(first.Value.(*waiter)) {
			return
		}
		round = append(round, first)
	}
	for len(round) > 0 {
		next := round[:0]
		for _, at := range round {
			if at = at.Next(); at == nil {
				continue
			}
			if !yield(at.Value.(*waiter)) {
				return
			}
			next = append(next, at)
		}
		round = next
	}
}

// ahead yields the requests that would be served before a new one from the
// client: its own, and after the last of them one more of each other client.
func (q *queue) ahead(id uint64) iter.Seq[*waiter] {
	return func(yield func(*waiter) bool) {
		own, since := q.holding(id), map[uint64]bool{}
		for w := range q.inOrder {
			if own == 0 && since[w.client] || !yield(w) {
				return
			}
			if w.client == id {
				own--
			} else if own == 0 {
				since[w.client] = true
			}
		}
	}
}

// all yields every request, in no useful order. The queue must not change.
func (q *queue) all(yield func(*waiter) bool) {
	for _, c := range q.largest {
		for at := c.waiters.Front(); at != nil; at = at.Next() {
			if !yield(at.Value.(*waiter)) {
				return
			}
		}
	}
}

// byHolding is a heap with the client that holds most requests on top.
type byHolding []*client

func (h byHolding) Len() int           { return len(h) }
func (h byHolding) Less(i, j int) bool { return h[i].waiters.Len() > h[j].waiters.Len() }

func (h byHolding) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].rank, h[j].rank = i, j
}

func (h *byHolding) Push(x any) {
	c := x.(*client)
	c.rank = len(*h)
	*h = append(*h, c)
}

func (h *byHolding) Pop() any {
	last := len(*h) - 1
	c := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return c
}
