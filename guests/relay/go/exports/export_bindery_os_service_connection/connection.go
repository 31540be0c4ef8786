// Package export_bindery_os_service_connection is the client's side of the conversation.
package export_bindery_os_service_connection

import (
	"fmt"

	"app/client"
	intents "app/imports/bindery_os_intents"
	ipc "app/imports/bindery_os_ipc"
	events "app/imports/bindery_os_service_connection"
	relay "app/imports/example_relay_relay"
)

var causes = [...]string{
	"stopped", "crashed", "not-responding", "killed", "updated",
	"uninstalled", "unreachable", "replaced", "barred", "other",
}

func OnServiceConnected(connection uint64, name intents.ComponentName, service *ipc.Binder) {
	fmt.Println("connected to", name.PackageName)
	reply := relay.Forward(service, relay.Message{Text: "héllo ✓", Payload: []byte{0x00, 0x80, 0xff}}).Ok()
	fmt.Printf("forward: %d, %q, %x\n", reply.Hops, reply.Text, reply.Payload)
	if client.Service != nil {
		client.Context.UnbindService(connection)
		client.Context.Finish(0)
		return
	}
	client.Service = service

	refusal := relay.Forward(service, relay.Message{}).Err().ServiceSpecific()
	fmt.Printf("error %d: %s\n", refusal.Code, refusal.Message)

	listener := ipc.MakeBinder("example:relay/listener", 0)
	fmt.Println("greet:", relay.Greet(service, listener).Ok())
	relay.Notify(service, listener, "ping")
}

func OnServiceDisconnected(connection uint64, name intents.ComponentName, cause events.Cause) {
	fmt.Println("disconnected:", causes[cause])
}

func OnBindingDied(connection uint64, name intents.ComponentName, cause events.Cause) {
	client.Context.Finish(1)
}

func OnNullBinding(connection uint64, name intents.ComponentName) {
	client.Context.Finish(1)
}
