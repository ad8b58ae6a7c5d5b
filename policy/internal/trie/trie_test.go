package trie

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestEveryVersionKeepsItsContents(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	const keys = 3000
	var m Map[int]
	plain := map[string]int{}
	var versions []Map[int]
	var wants []map[string]int
	for range 40 {
		batch := new(Batch)
		for range 300 {
			key := strconv.Itoa(random.IntN(keys))
			if random.IntN(4) == 0 {
				m.Delete(batch, key)
				delete(plain, key)
			} else {
				plain[key] = random.Int()
				m.Set(batch, key, plain[key])
			}
		}
		versions, wants = append(versions, m), append(wants, maps.Clone(plain))
	}
	for i, m := range versions {
		for k := range keys {
			if key := strconv.Itoa(k); m.Get(key) != wants[i][key] {
				t.Fatalf("version %d, key %s: got %d, want %d", i, key, m.Get(key), wants[i][key])
			}
		}
		if !slices.Equal(slices.Sorted(m.Values()), slices.Sorted(maps.Values(wants[i]))) {
			t.Fatalf("version %d lists other values", i)
		}
	}
}
