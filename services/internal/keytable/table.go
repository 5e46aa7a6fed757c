package keytable

import "math/bits"

// table is an open-addressing hash table with linear probing. Unlike a Go map
// it shrinks, and it grows by half, not by doubling, which keeps a 16-byte
// value under 48 bytes for each key at any size. Hash 0 marks a free slot.
type table[V any] struct {
	slots []slot[V]
	count int
}

type slot[V any] struct {
	hash  uint64
	value V
}

func (t *table[V]) home(hash uint64) int {
	i, _ := bits.Mul64(hash, uint64(len(t.slots)))
	return int(i)
}

func (t *table[V]) after(i int) int {
	i++
	if i == len(t.slots) {
		return 0
	}
	return i
}

// probe returns the index of the hash, or of the free slot where it belongs.
func (t *table[V]) probe(hash uint64) int {
	i := t.home(hash)
	for t.slots[i].hash != hash && t.slots[i].hash != 0 {
		i = t.after(i)
	}
	return i
}

// find returns the hash's value, valid until the table changes, or nil.
func (t *table[V]) find(hash uint64) *V {
	if t.count > 0 {
		if s := &t.slots[t.probe(hash)]; s.hash != 0 {
			return &s.value
		}
	}
	return nil
}

// insert adds a hash that the table lacks, with the zero value.
func (t *table[V]) insert(hash uint64) *V {
	if (t.count+1)*100 > len(t.slots)*85 {
		t.resize(max(4, len(t.slots)*3/2))
	}
	s := &t.slots[t.probe(hash)]
	s.hash = hash
	t.count++
	return &s.value
}

func (t *table[V]) remove(hash uint64) {
	if t.find(hash) != nil {
		t.removeAt(t.probe(hash))
	}
}

// removeAt frees a slot and moves later entries back, so that none is cut off
// from its home.
func (t *table[V]) removeAt(free int) {
	n := len(t.slots)
	for i := t.after(free); t.slots[i].hash != 0; i = t.after(i) {
		fromHome := (i - t.home(t.slots[i].hash) + n) % n
		fromFree := (i - free + n) % n
		if fromHome >= fromFree {
			t.slots[free] = t.slots[i]
			free = i
		}
	}
	t.slots[free] = slot[V]{}
	t.count--
}

// reserve makes room for count entries in all. Entries that arrive in the order
// of their hashes would otherwise pile up at the start of a small table.
func (t *table[V]) reserve(count int) {
	if count*100 > len(t.slots)*85 {
		t.resize(count*3/2 + 2)
	}
}

// shrink gives memory back once the table is mostly empty.
func (t *table[V]) shrink() {
	if t.count == 0 {
		t.slots = nil
	} else if t.count*3 < len(t.slots) && len(t.slots) > 8 {
		t.resize(t.count*5/3 + 2)
	}
}

func (t *table[V]) resize(size int) {
	old := t.slots
	t.slots = make([]slot[V], size)
	for _, s := range old {
		if s.hash != 0 {
			t.slots[t.probe(s.hash)] = s
		}
	}
}

func (t *table[V]) appendHashes(hashes []uint64) []uint64 {
	for i := range t.slots {
		if hash := t.slots[i].hash; hash != 0 {
			hashes = append(hashes, hash)
		}
	}
	return hashes
}
