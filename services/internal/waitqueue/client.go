package waitqueue

import "container/list"

// client is one client's entries of one priority, as a linked list with the
// oldest first. A level holds no client that is empty.
type client[T any] struct {
	id          uint64
	level       *level[T]
	first, last *Entry[T]
	length      int
	turn        *list.Element // in level.turns
	heapIndex   int           // in level.longest
}

// Before implements heap.Item.
func (c *client[T]) Before(other *client[T]) bool { return c.length > other.length }

// SetIndex implements heap.Item.
func (c *client[T]) SetIndex(index int) { c.heapIndex = index }

func (c *client[T]) append(e *Entry[T]) {
	e.client = c
	e.prev = c.last
	if c.last == nil {
		c.first = e
	} else {
		c.last.next = e
	}
	c.last = e
	c.length++
}

func (c *client[T]) remove(e *Entry[T]) {
	if e.prev == nil {
		c.first = e.next
	} else {
		e.prev.next = e.next
	}
	if e.next == nil {
		c.last = e.prev
	} else {
		e.next.prev = e.prev
	}
	e.client = nil
	e.prev = nil
	e.next = nil
	c.length--
}
