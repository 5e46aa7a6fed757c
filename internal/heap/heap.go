// Package heap is a typed binary heap whose items know their own index, so that
// any item can be removed or moved in O(log n).
package heap

import "container/heap"

// NoIndex is the index of an item that is in no heap.
const NoIndex = -1

// Item is what a Heap holds, usually a pointer.
type Item[T any] interface {
	// Before says whether the item belongs nearer to the top than other.
	Before(other T) bool
	// SetIndex is called whenever the item moves, and with NoIndex when it leaves.
	SetIndex(index int)
}

// Heap keeps its first item at index 0. The zero value is empty. It is not safe
// for concurrent use.
type Heap[T Item[T]] struct {
	items items[T]
}

// Len returns the number of items.
func (h *Heap[T]) Len() int { return len(h.items) }

// At returns the item at an index. The children of index i are at 2i+1 and 2i+2.
func (h *Heap[T]) At(index int) T { return h.items[index] }

// Top returns the first item. The heap must not be empty.
func (h *Heap[T]) Top() T { return h.items[0] }

// Push adds an item.
func (h *Heap[T]) Push(item T) { heap.Push(&h.items, item) }

// Pop removes and returns the first item. The heap must not be empty.
func (h *Heap[T]) Pop() T { return heap.Pop(&h.items).(T) }

// Remove removes the item at an index.
func (h *Heap[T]) Remove(index int) { heap.Remove(&h.items, index) }

// Fix restores the order after the item at an index has changed.
func (h *Heap[T]) Fix(index int) { heap.Fix(&h.items, index) }

// items implements the interface of container/heap.
type items[T Item[T]] []T

func (s *items[T]) Len() int { return len(*s) }

func (s *items[T]) Less(i, j int) bool { return (*s)[i].Before((*s)[j]) }

func (s *items[T]) Swap(i, j int) {
	all := *s
	all[i], all[j] = all[j], all[i]
	all[i].SetIndex(i)
	all[j].SetIndex(j)
}

func (s *items[T]) Push(x any) {
	item := x.(T)
	item.SetIndex(len(*s))
	*s = append(*s, item)
}

func (s *items[T]) Pop() any {
	last := len(*s) - 1
	item := (*s)[last]
	item.SetIndex(NoIndex)
	clear((*s)[last:])
	*s = (*s)[:last]
	return item
}
