package main

import (
	"errors"
	"math"

	compute "app/imports/example_calc_compute"
	"app/sdk"
)

func init() {
	sdk.RegisterService(func(*sdk.Context) compute.BinderObject { return &calculator{} })
}

// A calculator is the service, and also the object that its clients call.
type calculator struct{}

func (*calculator) Add(a, b int32) (int32, error) {
	sum := int64(a) + int64(b)
	if sum < math.MinInt32 || sum > math.MaxInt32 {
		return 0, errors.New("the sum is out of range")
	}
	return int32(sum), nil
}
