package problem

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/words"
)

// Nearest returns the candidate that name is most likely a slip for, or "".
func Nearest(name string, candidates []string) string {
	best, least := "", min(2, (len(name)+1)/3)+1
	for _, candidate := range candidates {
		if d := distance(fold(name), fold(candidate), least); d < least {
			best, least = candidate, d
		}
	}
	return best
}

// Hint says what to write in place of an unknown name.
func Hint(name string, candidates []string) string {
	if nearest := Nearest(name, candidates); nearest != "" {
		return "did you mean " + nearest + "?"
	}
	if len(candidates) == 0 {
		return "remove it"
	}
	const most = 24
	if len(candidates) > most {
		candidates = append(slices.Clone(candidates[:most]), "another")
	}
	return "use " + words.Or(candidates)
}

func fold(name string) string { return strings.ReplaceAll(strings.ToLower(name), "_", "-") }

// distance counts the edits from a to b, a swap of neighbours as one. It may
// return limit for anything further.
func distance(a, b string, limit int) int {
	if max(len(a)-len(b), len(b)-len(a)) >= limit || len(a) > 256 {
		return limit
	}
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range old {
		old[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			cost := 1
			if a[i-1] == b[j-1] {
				cost = 0
			}
			row[j] = min(old[j]+1, row[j-1]+1, old[j-1]+cost)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
		older, old, row = old, row, older
	}
	return old[len(b)]
}
