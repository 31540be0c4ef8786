package main

import (
	"fmt"

	"app/sdk"
)

func init() {
	sdk.RegisterActivity(run)
}

func run(ctx *sdk.Context, args []string) error {
	name := "world"
	if len(args) > 0 {
		name = args[0]
	}
	fmt.Println("hello", name)
	ctx.Finish(0)
	return nil
}
