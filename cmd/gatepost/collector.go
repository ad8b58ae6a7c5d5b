package main

import (
	"os"
	"runtime"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
)

// tuneCollector sets the garbage collector to be frugal while the policy loads. The function that it
// returns then makes it calm for serving. Both leave GOGC alone where that is set, and the runtime
// obeys GOMEMLIMIT either way.
func tuneCollector() (loaded func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	debug.SetGCPercent(50)
	return func() {
		debug.FreeOSMemory()
		calm(0)
	}
}

// calm runs after each collection. By default the next comes when the heap has doubled, which on a
// sidecar's small heap is many times a second: this allows a fixed amount of garbage instead.
// On a larger heap each collection visits every user, so it waits until the heap has about trebled.
func calm(current int) {
	const leastGarbage, smallHeap, step = 17 << 20, 14 << 20, 10
	live := []runtimemetrics.Sample{{Name: "/gc/heap/live:bytes"}}
	runtimemetrics.Read(live)
	percent := 220
	if size := live[0].Value.Uint64(); size < smallHeap {
		percent = int(min(100*leastGarbage/(size+1), 400)) / step * step
	}
	if percent != current {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new([64]byte), calm, percent)
}
