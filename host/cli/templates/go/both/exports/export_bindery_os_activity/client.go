// Package export_bindery_os_activity is the client.
package export_bindery_os_activity

import (
	"fmt"
	"os"

	intents "app/imports/bindery_os_intents"
	manager "app/imports/bindery_os_manager"
	compute "app/imports/example_calc_compute"

	types "go.bytecodealliance.org/pkg/wit/types"
)

const (
	connection = 1
	timeoutMs  = 30_000
)

func OnCreate(name string, context *manager.Context, args []string) {
	if err := run(context); err != nil {
		fmt.Fprintln(os.Stderr, err)
		context.Finish(1)
		return
	}
	context.Finish(0)
}

func OnDestroy(name string) {}

func run(context *manager.Context) error {
	component := intents.ComponentName{PackageName: context.Name().PackageName, Name: "compute"}
	intent := intents.Intent{Component: types.Some(component)}
	options := manager.BindOptions{BindFlags: manager.BindFlags_AutoCreate}
	service := context.Connect(intent, connection, options, timeoutMs)
	if service.IsErr() {
		return fmt.Errorf("cannot connect: %v", service.Err())
	}
	defer context.UnbindService(connection)
	defer service.Ok().Drop()

	sum := compute.Add(service.Ok(), 1, 1)
	if sum.IsErr() {
		return fmt.Errorf("cannot add: %v", sum.Err())
	}
	fmt.Println("add(1, 1) =", sum.Ok())
	return nil
}
