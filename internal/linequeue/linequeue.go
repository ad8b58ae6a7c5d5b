// Package linequeue puts a bounded queue in front of a writer, so that a full pipe stalls nobody.
package linequeue

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	capacity = 2 << 20
	// pause lets lines gather, so that under load one system call writes many.
	pause = 10 * time.Millisecond
)

// A Queue is a writer that never blocks. Each Write is one line, queued whole or dropped whole.
type Queue struct {
	mu      sync.Mutex
	lines   []byte
	wake    chan struct{}
	closing chan struct{}
	closed  chan struct{}
	dropped atomic.Uint64
}

// New starts a queue that writes to w.
func New(w io.Writer) *Queue {
	q := &Queue{wake: make(chan struct{}, 1), closing: make(chan struct{}), closed: make(chan struct{})}
	go q.drain(w)
	return q
}

func (q *Queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines)+len(line) > capacity {
		q.dropped.Add(1)
		return len(line), nil
	}
	if len(q.lines) == 0 {
		select {
		case q.wake <- struct{}{}:
		default:
		}
	}
	q.lines = append(q.lines, line...)
	return len(line), nil
}

// Dropped counts the lines that did not fit or could not be written.
func (q *Queue) Dropped() uint64 { return q.dropped.Load() }

func (q *Queue) drain(w io.Writer) {
	defer close(q.closed)
	var batch []byte
	for last := false; !last; time.Sleep(pause) {
		select {
		case <-q.wake:
		case <-q.closing:
			last = true
		}
		q.mu.Lock()
		batch, q.lines = q.lines, batch[:0]
		q.mu.Unlock()
		if len(batch) == 0 {
			continue
		}
		if n, err := w.Write(batch); err != nil {
			q.dropped.Add(uint64(bytes.Count(batch[n:], []byte("\n")))) //nolint:gosec // a count
		}
	}
}

// Close writes what is queued, and gives up after a second.
func (q *Queue) Close() {
	close(q.closing)
	select {
	case <-q.closed:
	case <-time.After(time.Second):
	}
}
