// Package export_example_relay_relay is the service. Each function drops the binders that it borrows.
package export_example_relay_relay

import (
	"slices"

	ipc "app/imports/bindery_os_ipc"
	listener "app/imports/example_relay_listener"
	relay "app/imports/example_relay_relay"

	types "go.bytecodealliance.org/pkg/wit/types"
)

func Forward(target *ipc.Binder, message relay.Message) types.Result[relay.Message, ipc.RemoteError] {
	defer target.Drop()
	if message.Text == "" {
		refusal := ipc.ServiceError{Code: 7, Message: "nothing to say"}
		return types.Err[relay.Message](ipc.MakeRemoteErrorServiceSpecific(refusal))
	}
	message.Hops++
	message.Text += " via go"
	slices.Reverse(message.Payload)
	return types.Ok[relay.Message, ipc.RemoteError](message)
}

func Greet(target, client *ipc.Binder) types.Result[string, ipc.RemoteError] {
	defer target.Drop()
	defer client.Drop()
	switch language := listener.Language(client); {
	case language.IsOk():
		return types.Ok[string, ipc.RemoteError]("hello " + language.Ok())
	case language.Err().Tag() == ipc.RemoteError_Deadlock:
		return types.Ok[string, ipc.RemoteError]("hello stranger")
	default:
		return language
	}
}

func Notify(target, client *ipc.Binder, text string) {
	defer target.Drop()
	defer client.Drop()
	listener.OnNotice(client, text+" from go")
}

func Crash(target *ipc.Binder) types.Result[types.Unit, ipc.RemoteError] {
	panic("asked to crash")
}
