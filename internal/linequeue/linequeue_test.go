package linequeue

import (
	"io"
	"strings"
	"testing"
)

func TestABlockedWriterLosesOnlyCountedWholeLines(t *testing.T) {
	r, w := io.Pipe()
	q := New(w)
	line := strings.Repeat("x", 999) + "\n"
	const lines = 3 * capacity / 1000
	for range lines {
		_, _ = q.Write([]byte(line))
	}
	go func() { close(q.closing); <-q.closed; w.Close() }()
	text, _ := io.ReadAll(r)
	if kept := lines - int(q.Dropped()); kept == lines || string(text) != strings.Repeat(line, kept) {
		t.Errorf("%d bytes came, and %d of %d lines were counted as dropped", len(text), q.Dropped(), lines)
	}
}
