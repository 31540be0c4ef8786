// Package export_example_calc_compute is the service.
package export_example_calc_compute

import (
	"math"

	ipc "app/imports/bindery_os_ipc"

	types "go.bytecodealliance.org/pkg/wit/types"
)

func Add(target *ipc.Binder, a, b int32) types.Result[int32, ipc.RemoteError] {
	// A borrowed binder has to be dropped before the call returns.
	defer target.Drop()

	sum := int64(a) + int64(b)
	if sum < math.MinInt32 || sum > math.MaxInt32 {
		return types.Err[int32](ipc.MakeRemoteErrorFailed("the sum is out of range"))
	}
	return types.Ok[int32, ipc.RemoteError](int32(sum))
}
