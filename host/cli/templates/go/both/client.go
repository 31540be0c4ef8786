package main

import (
	"fmt"

	compute "app/imports/example_calc_compute"
	"app/sdk"
)

func init() {
	sdk.RegisterActivity(run)
}

func run(ctx *sdk.Context, args []string) error {
	connection, service, err := ctx.Connect("compute")
	if err != nil {
		return err
	}
	defer connection.Close()

	sum, err := compute.NewProxy(service).Add(1, 1)
	if err != nil {
		return err
	}
	fmt.Println("add(1, 1) =", sum)
	ctx.Finish(0)
	return nil
}
