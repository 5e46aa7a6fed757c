package waitqueue

import "github.com/sluice-gateway/sluice/internal/heap"

// levels holds a level for each priority that has entries. Clients may choose
// their priorities, so there can be as many levels as entries.
type levels[T any] struct {
	// Priority 0 is kept apart from the map and the heaps, so that a queue without
	// priorities allocates nothing for them.
	zero         level[T]
	byPriority   map[int]*level[T]
	highestFirst heap.Heap[descending[T]]
	lowestFirst  heap.Heap[ascending[T]]
}

// find returns the level of a priority. It may be nil if it has no entries.
func (ls *levels[T]) find(priority int) *level[T] {
	if priority == 0 {
		return &ls.zero
	}
	return ls.byPriority[priority]
}

func (ls *levels[T]) findOrAdd(priority int) *level[T] {
	if l := ls.find(priority); l != nil {
		return l
	}
	if ls.byPriority == nil {
		ls.byPriority = map[int]*level[T]{}
	}
	l := &level[T]{priority: priority}
	ls.byPriority[priority] = l
	ls.highestFirst.Push(descending[T]{l})
	ls.lowestFirst.Push(ascending[T]{l})
	return l
}

func (ls *levels[T]) removeIfEmpty(l *level[T]) {
	if l.length > 0 || l == &ls.zero {
		return
	}
	delete(ls.byPriority, l.priority)
	ls.highestFirst.Remove(l.highestIndex)
	ls.lowestFirst.Remove(l.lowestIndex)
}

// highest returns the level that is served first. There must be an entry.
func (ls *levels[T]) highest() *level[T] {
	if len(ls.byPriority) == 0 || ls.zero.length > 0 && ls.highestFirst.Top().priority < 0 {
		return &ls.zero
	}
	return ls.highestFirst.Top().level
}

// lowest returns the level that is shed first. There must be an entry.
func (ls *levels[T]) lowest() *level[T] {
	if len(ls.byPriority) == 0 || ls.zero.length > 0 && ls.lowestFirst.Top().priority > 0 {
		return &ls.zero
	}
	return ls.lowestFirst.Top().level
}

// inOrder yields the levels from the highest down, with priority 0 even if it is
// empty. The first k cost O(k log k), however many there are.
func (ls *levels[T]) inOrder(yield func(*level[T]) bool) {
	if len(ls.byPriority) == 0 {
		yield(&ls.zero)
		return
	}
	// In a heap, the next in order is always a child of one that has been seen.
	var candidates heap.Heap[candidate[T]]
	candidates.Push(candidate[T]{&ls.zero})
	candidates.Push(candidate[T](ls.highestFirst.Top()))
	for candidates.Len() > 0 {
		l := candidates.Pop().level
		if !yield(l) {
			return
		}
		if l == &ls.zero {
			continue
		}
		firstChild := 2*l.highestIndex + 1
		for i := firstChild; i < min(firstChild+2, ls.highestFirst.Len()); i++ {
			candidates.Push(candidate[T](ls.highestFirst.At(i)))
		}
	}
}

// descending is a level as an item of levels.highestFirst.
type descending[T any] struct{ *level[T] }

// Before implements heap.Item.
func (d descending[T]) Before(other descending[T]) bool { return d.priority > other.priority }

// SetIndex implements heap.Item.
func (d descending[T]) SetIndex(index int) { d.highestIndex = index }

// ascending is a level as an item of levels.lowestFirst.
type ascending[T any] struct{ *level[T] }

// Before implements heap.Item.
func (a ascending[T]) Before(other ascending[T]) bool { return a.priority < other.priority }

// SetIndex implements heap.Item.
func (a ascending[T]) SetIndex(index int) { a.lowestIndex = index }

// candidate is a level that inOrder may yield next.
type candidate[T any] struct{ *level[T] }

// Before implements heap.Item.
func (c candidate[T]) Before(other candidate[T]) bool { return c.priority > other.priority }

// SetIndex implements heap.Item. Only the top is ever removed, so no index is kept.
func (candidate[T]) SetIndex(int) {}
