// Package export_example_relay_listener is the client's callback.
package export_example_relay_listener

import (
	"fmt"

	"app/client"
	ipc "app/imports/bindery_os_ipc"
	relay "app/imports/example_relay_relay"

	types "go.bytecodealliance.org/pkg/wit/types"
)

func OnNotice(target *ipc.Binder, text string) {
	defer target.Drop()
	fmt.Println("notice:", text)
	if err := relay.Crash(client.Service).Err(); err.Tag() != ipc.RemoteError_DeadObject {
		panic(fmt.Sprint("the service lives: ", err))
	}
	fmt.Println("crash: dead-object")
}

func Language(target *ipc.Binder) types.Result[string, ipc.RemoteError] {
	defer target.Drop()
	return types.Ok[string, ipc.RemoteError]("go")
}
