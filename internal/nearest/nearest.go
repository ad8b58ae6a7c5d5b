// Package nearest suggests what a misspelled word was meant to be.
package nearest

import (
	"cmp"
	"fmt"
	"iter"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Hint returns `; did you mean "x"?` for the closest known word, or "" if none is close.
func Hint(word string, known iter.Seq[string]) string {
	if len(word) > 256 {
		return ""
	}
	word = strings.ToLower(word)
	best, least := "", max(2, len(word)/2)+1
	gap := func(other string) int { return max(len(word)-len(other), len(other)-len(word)) }
	for candidate := range known {
		if gap(candidate) > least {
			continue
		}
		d := levenshtein.ComputeDistance(word, strings.ToLower(candidate))
		if d < least || d == least && best != "" && cmp.Or(cmp.Compare(gap(candidate), gap(best)), strings.Compare(candidate, best)) < 0 {
			best, least = candidate, d
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}
