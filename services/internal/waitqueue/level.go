package waitqueue

import (
	"container/list"
	"iter"

	"github.com/sluice-gateway/sluice/internal/heap"
)

// level is the entries of one priority, whose clients take turns.
type level[T any] struct {
	priority int
	length   int
	weight   int64
	clients  map[uint64]*client[T]
	turns    list.List             // of *client[T]; the front is next
	longest  heap.Heap[*client[T]] // the client with most entries is on top

	highestIndex int // in levels.highestFirst
	lowestIndex  int // in levels.lowestFirst
}

func (l *level[T]) push(clientID uint64, e *Entry[T]) {
	c := l.clients[clientID]
	if c == nil {
		c = l.addClient(clientID)
	}
	c.append(e)
	l.longest.Fix(c.heapIndex)
	l.length++
	l.weight += e.weight
}

func (l *level[T]) remove(e *Entry[T]) {
	c := e.client
	c.remove(e)
	l.length--
	l.weight -= e.weight
	if c.length == 0 {
		l.removeClient(c)
	} else {
		l.longest.Fix(c.heapIndex)
	}
}

func (l *level[T]) lenOf(clientID uint64) int {
	if c := l.clients[clientID]; c != nil {
		return c.length
	}
	return 0
}

func (l *level[T]) nextClient() *client[T] { return l.turns.Front().Value.(*client[T]) }

func (l *level[T]) addClient(id uint64) *client[T] {
	if l.clients == nil {
		l.clients = map[uint64]*client[T]{}
	}
	c := &client[T]{id: id, level: l}
	c.turn = l.turns.PushBack(c)
	l.clients[id] = c
	l.longest.Push(c)
	return c
}

func (l *level[T]) removeClient(c *client[T]) {
	l.longest.Remove(c.heapIndex)
	l.turns.Remove(c.turn)
	delete(l.clients, c.id)
}

// wouldBeLast says whether a new entry from the client would be served after all
// of the level's. It takes constant time.
func (l *level[T]) wouldBeLast(clientID uint64) bool {
	own := l.lenOf(clientID)
	if own == 0 {
		return l.length == len(l.clients) // one round serves them all
	}
	// The longest other client is the heap's top or one of its two children.
	for i := range min(3, l.longest.Len()) {
		c := l.longest.At(i)
		if c.id != clientID && c.length > own {
			return false
		}
	}
	return true
}

// weightAhead returns the total weight of the entries that ahead yields.
func (l *level[T]) weightAhead(clientID uint64) int64 {
	if l.wouldBeLast(clientID) {
		return l.weight
	}
	var weight int64
	for e := range l.ahead(clientID) {
		weight += e.weight
	}
	return weight
}

// ahead yields all entries up to the client's last, and then one more of each
// other client.
func (l *level[T]) ahead(clientID uint64) iter.Seq[*Entry[T]] {
	return func(yield func(*Entry[T]) bool) {
		ownLeft := l.lenOf(clientID)
		hadLastTurn := map[uint64]bool{}
		for e := range l.inOrder {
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
func (l *level[T]) inOrder(yield func(*Entry[T]) bool) {
	var round []*Entry[T]
	for turn := l.turns.Front(); turn != nil; turn = turn.Next() {
		first := turn.Value.(*client[T]).first
		if !yield(first) {
			return
		}
		if first.next != nil {
			round = append(round, first)
		}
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
