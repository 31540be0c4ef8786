// Package export_bindery_os_activity starts the client.
package export_bindery_os_activity

import (
	"fmt"

	"app/client"
	intents "app/imports/bindery_os_intents"
	manager "app/imports/bindery_os_manager"

	types "go.bytecodealliance.org/pkg/wit/types"
)

const connection = 1

func OnCreate(name string, context *manager.Context, args []string) {
	client.Context = context
	// The process may be a cached one, which remembers an earlier launch.
	client.Service = nil
	component := intents.ComponentName{PackageName: context.Name().PackageName, Name: "relay"}
	if len(args) > 0 {
		component.PackageName = args[0]
	}
	intent := intents.Intent{Component: types.Some(component)}
	options := manager.BindOptions{BindFlags: manager.BindFlags_AutoCreate}
	if bound := context.BindService(intent, connection, options); bound.IsErr() {
		panic(fmt.Sprint("cannot bind: ", bound.Err()))
	}
}

func OnDestroy(name string) {}
