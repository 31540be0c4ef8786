package sdk

import (
	intents "app/imports/bindery_os_intents"
	manager "app/imports/bindery_os_manager"
	lifecycle "app/imports/bindery_os_service"

	types "go.bytecodealliance.org/pkg/wit/types"
)

// A service implements those of these interfaces that it needs.
type (
	// A BindHandler gives the binder for an intent, or nil. Later clients with that intent get the
	// same answer. A service that is not a BindHandler hands out itself.
	BindHandler interface{ OnBind(Intent) *Binder }
	// An UnbindHandler hears that an intent's last client has left. True asks for OnRebind.
	UnbindHandler interface{ OnUnbind(Intent) bool }
	// A RebindHandler hears that an intent has a client again.
	RebindHandler interface{ OnRebind(Intent) }
	// A StartHandler handles one start, and says what should happen if the process dies.
	// Any other service is [Sticky].
	StartHandler interface{ OnStartCommand(Start) StartMode }
	// A DestroyHandler hears that it is no longer needed, while its connections are still open.
	DestroyHandler interface{ OnDestroy() }
)

// A Start is one request to start a service.
type Start struct {
	// Intent is nil when a sticky service is restarted.
	Intent *Intent
	// ID is for [Context.StopSelfAfter].
	ID uint32
	// Redelivery and Retry say that the process died after, or during, an earlier delivery.
	Redelivery, Retry bool
}

// A StartMode says what becomes of a started service whose process dies.
type StartMode lifecycle.StartMode

const (
	// NotSticky leaves it stopped.
	NotSticky = StartMode(lifecycle.StartMode_NotSticky)
	// Sticky starts it again with no intent.
	Sticky = StartMode(lifecycle.StartMode_Sticky)
	// RedeliverIntent delivers each unfinished start again.
	RedeliverIntent = StartMode(lifecycle.StartMode_RedeliverIntent)
)

type service struct {
	ctx   *Context
	value any
}

var (
	// A service whose interfaces are all written under exports/ need not register.
	createService = func(*Context) any { return nil }
	services      = map[string]service{}
)

// RegisterService names the function that makes a service. Call it from init.
//
// Each service in the manifest gets a value of its own, and [Context.Name] says which is wanted.
func RegisterService[S any](create func(ctx *Context) S) {
	createService = func(ctx *Context) any { return create(ctx) }
}

type serviceCallbacks struct{}

func (serviceCallbacks) OnCreate(name string, raw *manager.Context) {
	ctx := newContext(raw)
	services[name] = service{ctx, createService(ctx)}
}

func (serviceCallbacks) OnBind(name string, intent intents.Intent) types.Option[*Binder] {
	service := services[name]
	if handler, ok := service.value.(BindHandler); ok {
		if binder := handler.OnBind(fromIntent(intent)); binder != nil {
			return types.Some(binder)
		}
		return types.None[*Binder]()
	}
	descriptor, err := descriptorOf(service.value)
	if err != nil {
		service.ctx.report(err)
		return types.None[*Binder]()
	}
	return types.Some(NewBinder(descriptor, service.value))
}

func (serviceCallbacks) OnUnbind(name string, intent intents.Intent) bool {
	handler, ok := services[name].value.(UnbindHandler)
	return ok && handler.OnUnbind(fromIntent(intent))
}

func (serviceCallbacks) OnRebind(name string, intent intents.Intent) {
	if handler, ok := services[name].value.(RebindHandler); ok {
		handler.OnRebind(fromIntent(intent))
	}
}

func (serviceCallbacks) OnStartCommand(
	name string, intent types.Option[intents.Intent], flags lifecycle.StartFlags, id uint32,
) lifecycle.StartMode {
	handler, ok := services[name].value.(StartHandler)
	if !ok {
		return lifecycle.StartMode_Sticky
	}
	start := Start{
		ID:         id,
		Redelivery: flags&lifecycle.StartFlags_Redelivery != 0,
		Retry:      flags&lifecycle.StartFlags_Retry != 0,
	}
	if intent.IsSome() {
		start.Intent = new(fromIntent(intent.Some()))
	}
	return lifecycle.StartMode(handler.OnStartCommand(start))
}

func (serviceCallbacks) OnDestroy(name string) {
	service := services[name]
	delete(services, name)
	if handler, ok := service.value.(DestroyHandler); ok {
		handler.OnDestroy()
	}
	service.ctx.destroy()
}
