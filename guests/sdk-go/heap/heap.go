// Package heap runs the garbage collector only where that is safe.
//
// The collector reads the clock, and a component may not call the host while the host is copying
// values into it. So automatic collection is off, and the build makes the bindings call [Collect]
// before each imported function and after each exported one.
package heap

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	witRuntime "go.bytecodealliance.org/pkg/wit/runtime"
)

const (
	minimumGrowth = 8 << 20
	// A forgotten handle takes little memory, but counts towards the host's limit.
	handleGrowth = 256
)

var (
	sizeSample     = []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	cleanupSamples = []metrics.Sample{{Name: "/gc/cleanups/queued:cleanups"}, {Name: "/gc/cleanups/executed:cleanups"}}

	sizeLimit   uint64 = minimumGrowth
	handleLimit        = handleGrowth
)

func init() {
	debug.SetGCPercent(-1)
}

// Collect frees garbage if the heap or the number of handles has grown enough since the last time,
// and is cheap otherwise. Call it in a loop that allocates a lot and calls no WIT function.
func Collect() {
	if handles < handleLimit && size() < sizeLimit {
		return
	}
	// The bindings leave the results of imported functions pinned.
	witRuntime.Unpin()
	runtime.GC()
	runCleanups()
	live := size()
	sizeLimit = live + max(live/2, minimumGrowth)
	handleLimit = handles + handleGrowth
}

func size() uint64 {
	metrics.Read(sizeSample)
	return sizeSample[0].Value.Uint64()
}

// runCleanups yields to the goroutine that drops unreachable handles. It stops once that makes no
// progress, since a cleanup of the program's own may block.
func runCleanups() {
	for before := ^uint64(0); ; {
		runtime.Gosched()
		metrics.Read(cleanupSamples)
		queued, executed := cleanupSamples[0].Value.Uint64(), cleanupSamples[1].Value.Uint64()
		if executed >= queued || executed == before {
			return
		}
		before = executed
	}
}
