package heap

import (
	"math/rand/v2"
	"slices"
	"testing"
)

type number struct{ value, index int }

func (n *number) Before(other *number) bool { return n.value < other.value }
func (n *number) SetIndex(index int)        { n.index = index }

func TestPopsInOrderAfterRemovesAndFixes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var h Heap[*number]
	numbers := make([]*number, 500)
	for i := range numbers {
		numbers[i] = &number{value: random.IntN(100)}
		h.Push(numbers[i])
	}

	var want []int
	for _, n := range numbers {
		if h.At(n.index) != n {
			t.Fatalf("an item is not at its index %d", n.index)
		}
		if random.IntN(3) == 0 {
			h.Remove(n.index)
			continue
		}
		n.value = random.IntN(100)
		h.Fix(n.index)
		want = append(want, n.value)
	}
	slices.Sort(want)

	var got []int
	for h.Len() > 0 {
		got = append(got, h.Pop().value)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for _, n := range numbers {
		if n.index != NoIndex {
			t.Fatalf("an item that has left has the index %d", n.index)
		}
	}
}
