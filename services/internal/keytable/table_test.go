package keytable

import (
	"math/rand/v2"
	"testing"
)

func TestTableAgreesWithAMap(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		hashes := make([]uint64, 1+random.IntN(300))
		for i := range hashes {
			hashes[i] = random.Uint64() | 1 | seed%2*(7<<61) // odd seeds crowd the end, to wrap around
		}
		var got table[int]
		want := map[uint64]int{}
		for step := 1; step < 3000; step++ {
			hash := hashes[random.IntN(len(hashes))]
			switch value := got.find(hash); {
			case (value == nil) != (want[hash] == 0), value != nil && *value != want[hash], got.count != len(want):
				t.Fatalf("seed %d, step %d: the table and the map differ", seed, step)
			case value == nil && step%1000 < 600:
				*got.insert(hash), want[hash] = step, step
			default:
				got.remove(hash)
				got.shrink()
				delete(want, hash)
			}
		}
	}
}
