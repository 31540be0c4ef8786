package sdk

import (
	"errors"
	"time"

	intents "app/imports/bindery_os_intents"
)

const (
	firstRetryDelay = 100 * time.Millisecond
	maxRetryDelay   = 5 * time.Second
)

// A KeptConnection is a connection that looks after itself, from [Context.KeepBound].
// It lasts until Close, or until its context is destroyed.
type KeptConnection struct {
	// OnDisconnected, if set, runs when the service is gone.
	OnDisconnected func(Cause)
	// OnError, if set, gets a refusal that ends the attempts, a null binding, or an error of the
	// set-up. Otherwise they go to [Context.Fail].
	OnError func(error)

	ctx      *Context
	cleanup  uint64
	intent   intents.Intent
	settings settings
	setUp    func(*Binder) error

	// At most one of connection and retry is in use.
	connection *Connection
	retry      *Pending
	delay      time.Duration
}

// KeepBound binds to a service, and runs setUp each time that it connects.
//
// If the binding dies, or the service is not there yet, it binds again after 100 ms, doubling to
// at most 5 s. An error that waiting cannot mend, such as [ErrDenied], ends the attempts.
// If the service dies during setUp, its error is ignored, and setUp runs again at the next connection.
func (c *Context) KeepBound[T Target](target T, setUp func(service *Binder) error, options ...Option) (*KeptConnection, error) {
	intent, err := toIntent(target)
	if err != nil {
		return nil, err
	}
	k := &KeptConnection{ctx: c, intent: intent, settings: settingsOf(options), setUp: setUp, delay: firstRetryDelay}
	if err := k.bind(); err != nil {
		return nil, err
	}
	k.cleanup = c.cleanups.insert(k.Close)
	return k, nil
}

// Binder gives a new reference to the service's object, or nil while it is not connected.
func (k *KeptConnection) Binder() *Binder {
	if k.connection == nil {
		return nil
	}
	return k.connection.Binder()
}

// Close unbinds, and ends the attempts. Closing again does nothing.
func (k *KeptConnection) Close() {
	delete(k.ctx.cleanups, k.cleanup)
	k.retry.Cancel()
	k.unbind()
}

func (k *KeptConnection) bind() error {
	connection, err := k.ctx.bind(k.intent, k.settings, k.connected)
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrUnavailable) || errors.Is(err, ErrLimitReached) {
		k.bindLater()
		return nil
	}
	if err != nil {
		return err
	}
	connection.OnDisconnected = func(cause Cause) {
		if k.OnDisconnected != nil {
			k.OnDisconnected(cause)
		}
	}
	connection.OnBindingDied = func(Cause) {
		k.unbind()
		k.bindLater()
	}
	connection.OnNullBinding = func() { k.report(errNoBinder) }
	k.connection = connection
	return nil
}

func (k *KeptConnection) unbind() {
	if k.connection != nil {
		k.connection.Close()
		k.connection = nil
	}
}

func (k *KeptConnection) bindLater() {
	k.retry = k.ctx.After(k.delay, func() {
		if err := k.bind(); err != nil {
			k.Close()
			k.report(err)
		}
	})
	k.delay = min(2*k.delay, maxRetryDelay)
}

func (k *KeptConnection) connected(service *Binder) error {
	k.delay = firstRetryDelay
	if k.setUp == nil {
		service.Drop()
		return nil
	}
	// The set-up may drop its own reference.
	watched := service.Share()
	defer watched.Drop()
	if err := k.setUp(service); err != nil && watched.IsAlive() {
		k.report(err)
	}
	return nil
}

func (k *KeptConnection) report(err error) {
	if k.OnError != nil {
		k.OnError(err)
	} else {
		k.ctx.Fail(err)
	}
}
