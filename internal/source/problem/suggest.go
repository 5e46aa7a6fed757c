package problem

import (
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/internal/words"
)

// Nearest returns the candidate that name is most likely a misspelling of, or "".
func Nearest(name string, candidates []string) string {
	maxEdits := min(2, (len(name)+1)/3) // fewer for a short name
	limit := maxEdits + 1
	nearest := ""
	for _, candidate := range candidates {
		if edits := editDistance(fold(name), fold(candidate), limit); edits < limit {
			nearest = candidate
			limit = edits
		}
	}
	return nearest
}

// Hint says what to write in place of an unknown name.
func Hint(name string, candidates []string) string {
	if nearest := Nearest(name, candidates); nearest != "" {
		return "did you mean " + nearest + "?"
	}
	if len(candidates) == 0 {
		return "remove it"
	}
	const maxListed = 24
	if len(candidates) > maxListed {
		candidates = append(slices.Clone(candidates[:maxListed]), "another")
	}
	return "use " + words.Or(candidates)
}

func fold(name string) string { return strings.ReplaceAll(strings.ToLower(name), "_", "-") }

// editDistance is the Damerau-Levenshtein distance: a swap of neighbours is one
// edit. It may return limit for anything further.
func editDistance(a, b string, limit int) int {
	const maxLength = 256
	lengthGap := max(len(a)-len(b), len(b)-len(a))
	if lengthGap >= limit || len(a) > maxLength {
		return limit
	}
	// Only the last three rows of the table are needed.
	twoBack := make([]int, len(b)+1)
	previous := make([]int, len(b)+1)
	row := make([]int, len(b)+1)
	for j := range previous {
		previous[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			cost := 1
			if a[i-1] == b[j-1] {
				cost = 0
			}
			row[j] = min(previous[j]+1, row[j-1]+1, previous[j-1]+cost)
			swapped := i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]
			if swapped {
				row[j] = min(row[j], twoBack[j-2]+1)
			}
		}
		copy(twoBack, previous)
		copy(previous, row)
	}
	return previous[len(b)]
}
