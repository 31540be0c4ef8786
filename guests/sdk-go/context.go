package sdk

import (
	"fmt"
	"maps"
	"os"
	"slices"

	manager "app/imports/bindery_os_manager"

	types "go.bytecodealliance.org/pkg/wit/types"
)

// A Context is an activity, a service or the application.
// The connections, timers and death links that are made through it end with it,
// and after that no timer or link is set.
type Context struct {
	raw         *manager.Context
	name        ComponentName
	isActivity  bool
	isDestroyed bool
	// cleanups run when the context is destroyed.
	cleanups table[func()]
}

var application *Context

func newContext(raw *manager.Context) *Context {
	return &Context{raw: raw, name: raw.Name(), cleanups: table[func()]{}}
}

// Application gives the context that lives as long as this process.
func Application() *Context {
	if application == nil {
		application = newContext(manager.ContextApplication())
	}
	return application
}

// Name gives the context's package, and its name in the manifest.
func (c *Context) Name() ComponentName { return c.name }

// StartService starts a service, which then runs until it is stopped.
func (c *Context) StartService[T Target](target T) (ComponentName, error) {
	intent, err := toIntent(target)
	if err != nil {
		return ComponentName{}, err
	}
	return Unwrap(c.raw.StartService(intent))
}

// StopService stops a service, and tells whether it was running or had clients waiting for it.
func (c *Context) StopService[T Target](target T) (bool, error) {
	intent, err := toIntent(target)
	if err != nil {
		return false, err
	}
	return Unwrap(c.raw.StopService(intent))
}

// StopSelf stops this service.
func (c *Context) StopSelf() bool { return c.raw.StopSelf(types.None[uint32]()) }

// StopSelfAfter stops this service, unless it was started again after the [Start] with this ID.
func (c *Context) StopSelfAfter(startID uint32) bool { return c.raw.StopSelf(types.Some(startID)) }

// Fail prints an error. If the context is an activity, it also finishes with the exit code 1.
func (c *Context) Fail(err error) {
	c.report(err)
	if c.isActivity {
		c.Finish(1)
	}
}

// Defer runs action when this activity or service is destroyed. The last one added runs first.
func (c *Context) Defer(action func()) { c.cleanups.insert(action) }

func (c *Context) report(err error) { fmt.Fprintf(os.Stderr, "%s: %v\n", c.name.Name, err) }

func (c *Context) destroy() {
	c.isDestroyed = true
	// A cleanup may add or remove others.
	for len(c.cleanups) > 0 {
		for _, key := range slices.Backward(slices.Sorted(maps.Keys(c.cleanups))) {
			if cleanup, found := c.cleanups.take(key); found {
				cleanup()
			}
		}
	}
}
