// Package export_bindery_os_service is the service's lifecycle.
package export_bindery_os_service

import (
	intents "app/imports/bindery_os_intents"
	ipc "app/imports/bindery_os_ipc"
	manager "app/imports/bindery_os_manager"
	service "app/imports/bindery_os_service"

	types "go.bytecodealliance.org/pkg/wit/types"
)

func OnCreate(name string, context *manager.Context) {}

func OnBind(name string, intent intents.Intent) types.Option[*ipc.Binder] {
	return types.Some(ipc.MakeBinder("example:relay/relay", 0))
}

func OnUnbind(name string, intent intents.Intent) bool { return false }

func OnRebind(name string, intent intents.Intent) {}

func OnStartCommand(string, types.Option[intents.Intent], service.StartFlags, uint32) service.StartMode {
	return service.StartMode_NotSticky
}

func OnDestroy(name string) {}
