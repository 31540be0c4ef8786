// Package heap runs the garbage collector only where that is safe.
//
// The collector reads the clock, and a component may not call the host while the host is copying
// values into it. So automatic collection is off, and build.sh makes each exported function end
// with Collect.
package heap

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	witRuntime "go.bytecodealliance.org/pkg/wit/runtime"
)

const minimumGrowth = 8 << 20

var (
	sample        = []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	limit  uint64 = minimumGrowth
)

func init() {
	debug.SetGCPercent(-1)
}

// Collect frees garbage if the heap has grown enough since the last time, and is cheap otherwise.
// Call it in a loop that allocates a lot within one call.
func Collect() {
	if size() < limit {
		return
	}
	// The bindings leave the results of imported functions pinned.
	witRuntime.Unpin()
	runtime.GC()
	live := size()
	limit = live + max(live/2, minimumGrowth)
}

func size() uint64 {
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
