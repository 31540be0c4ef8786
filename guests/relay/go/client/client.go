// Package client holds what the client's callbacks share.
package client

import (
	ipc "app/imports/bindery_os_ipc"
	manager "app/imports/bindery_os_manager"
)

var (
	Context *manager.Context
	// Service is the binder of the first connection.
	Service *ipc.Binder
)
