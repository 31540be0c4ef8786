package sdk

import intents "app/imports/bindery_os_intents"

// A Connection is a binding to a service. It lasts until Close, or until its context is destroyed.
//
// No event comes before the current callback returns, so functions that are set right after
// the bind miss nothing. Each may be nil.
type Connection struct {
	// OnConnected runs when the service is there, and again after each restart.
	// An error goes to [Context.Fail].
	OnConnected func(service *Binder) error
	// OnDisconnected runs when the service is gone. The connection stays, and may connect again.
	OnDisconnected func(Cause)
	// OnBindingDied runs when this connection will never connect again: close it, and bind anew.
	OnBindingDied func(Cause)
	// OnNullBinding runs when the service gave no binder.
	OnNullBinding func()

	ctx          *Context
	key, cleanup uint64
	// binder is never handed out, so that it can be dropped whatever the program has kept.
	binder *Binder
}

var connections = table[*Connection]{}

// Bind binds to a service, which starts if it must and stays for as long as the connection.
func (c *Context) Bind[T Target](target T, onConnected func(service *Binder) error, options ...Option) (*Connection, error) {
	intent, err := toIntent(target)
	if err != nil {
		return nil, err
	}
	return c.bind(intent, settingsOf(options), onConnected)
}

// Connect binds, and waits for the binder of a service in another process.
func (c *Context) Connect[T Target](target T, options ...Option) (*Connection, *Binder, error) {
	intent, err := toIntent(target)
	if err != nil {
		return nil, nil, err
	}
	connection, s := c.open(), settingsOf(options)
	service, err := Unwrap(c.raw.Connect(intent, connection.key, s.options, s.timeoutMs))
	if err != nil {
		connection.forget()
		return nil, nil, err
	}
	connection.setBinder(service.Share())
	return connection, service, nil
}

func (c *Context) bind(intent intents.Intent, s settings, onConnected func(*Binder) error) (*Connection, error) {
	connection := c.open()
	if err := Check(c.raw.BindService(intent, connection.key, s.options)); err != nil {
		connection.forget()
		return nil, err
	}
	connection.OnConnected = onConnected
	return connection, nil
}

func (c *Context) open() *Connection {
	connection := &Connection{ctx: c}
	connection.key = connections.insert(connection)
	connection.cleanup = c.cleanups.insert(connection.Close)
	return connection
}

// Binder gives a new reference to the service's object, or nil while it is not connected.
func (c *Connection) Binder() *Binder {
	if c.binder == nil {
		return nil
	}
	return c.binder.Share()
}

// Close unbinds. Closing again does nothing.
func (c *Connection) Close() {
	if c.forget() {
		c.setBinder(nil)
		// This fails only if the context was destroyed, and then the host has unbound it.
		c.ctx.raw.UnbindService(c.key)
	}
}

func (c *Connection) forget() bool {
	delete(c.ctx.cleanups, c.cleanup)
	_, found := connections.take(c.key)
	return found
}

func (c *Connection) setBinder(binder *Binder) {
	if c.binder != nil {
		c.binder.Drop()
	}
	c.binder = binder
}

type connectionCallbacks struct{}

func (connectionCallbacks) OnServiceConnected(key uint64, _ ComponentName, service *Binder) {
	c, found := connections[key]
	if !found {
		service.Drop()
		return
	}
	c.setBinder(service)
	if c.OnConnected != nil {
		if err := c.OnConnected(service.Share()); err != nil {
			c.ctx.Fail(err)
		}
	}
}

func (connectionCallbacks) OnServiceDisconnected(key uint64, _ ComponentName, cause uint8) {
	if c, found := connections[key]; found {
		c.setBinder(nil)
		if c.OnDisconnected != nil {
			c.OnDisconnected(Cause(cause))
		}
	}
}

func (connectionCallbacks) OnBindingDied(key uint64, _ ComponentName, cause uint8) {
	if c, found := connections[key]; found && c.OnBindingDied != nil {
		c.OnBindingDied(Cause(cause))
	}
}

func (connectionCallbacks) OnNullBinding(key uint64, _ ComponentName) {
	if c, found := connections[key]; found && c.OnNullBinding != nil {
		c.OnNullBinding()
	}
}
