// Package duration reads and writes lengths of time as Go does, and whole days as "30d".
package duration

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// Parse reads a length of time that is not negative.
func Parse(text string) (time.Duration, error) {
	lower := strings.ToLower(strings.TrimSpace(text))
	if number, ok := strings.CutSuffix(lower, "d"); ok {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			return time.Duration(days) * day, nil
		}
	}
	if d, err := time.ParseDuration(lower); err == nil && d >= 0 {
		return d, nil
	}
	return 0, fmt.Errorf("%q is not a length of time such as 90s, 15m, 24h or 30d", text)
}

// Format writes a length of time in its shortest form.
func Format(d time.Duration) string {
	if d > day && d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}
