package sdk

import (
	"time"

	manager "app/imports/bindery_os_manager"
)

// A Pending is a function that waits for a timer or a death link, and runs at most once.
type Pending struct {
	ctx            *Context
	token, cleanup uint64
	action         func()
	// withdraw tells the host that the event is no longer wanted.
	withdraw func()
}

var pending = table[*Pending]{}

func (c *Context) await(action func()) *Pending {
	p := &Pending{ctx: c, action: action}
	p.token = pending.insert(p)
	p.cleanup = c.cleanups.insert(func() { p.Cancel() })
	return p
}

// After runs action no sooner than delay from now. A timer does not keep its process alive.
func (c *Context) After(delay time.Duration, action func()) *Pending {
	if c.isDestroyed {
		return &Pending{ctx: c}
	}
	timer := c.await(action)
	timer.withdraw = func() { manager.CancelTimer(timer.token) }
	manager.PostDelayed(timer.token, milliseconds(delay))
	return timer
}

// OnDeath runs action when an object's process dies. If it is dead already, that is [ErrDeadObject].
// The link holds a reference to the object until it fires or is cancelled.
func (c *Context) OnDeath(binder *Binder, action func()) (*Pending, error) {
	if c.isDestroyed {
		return &Pending{ctx: c}, nil
	}
	kept := binder.Share()
	link := c.await(func() {
		kept.Drop()
		action()
	})
	link.withdraw = func() {
		kept.UnlinkToDeath(link.token)
		kept.Drop()
	}
	if err := Check(kept.LinkToDeath(link.token)); err != nil {
		link.Cancel()
		return nil, err
	}
	return link, nil
}

// Cancel stops the function from running, and tells whether it was still waiting. It accepts nil.
func (p *Pending) Cancel() bool {
	if p == nil || !p.forget() {
		return false
	}
	p.withdraw()
	return true
}

func (p *Pending) forget() bool {
	delete(p.ctx.cleanups, p.cleanup)
	_, found := pending.take(p.token)
	return found
}

func fire(token uint64) {
	if p, found := pending[token]; found {
		p.forget()
		p.action()
	}
}

type eventCallbacks struct{}

// OnApplicationCreate has nothing to do, since each package's init has run by now.
func (eventCallbacks) OnApplicationCreate()      {}
func (eventCallbacks) OnBinderDied(token uint64) { fire(token) }
func (eventCallbacks) OnTimer(token uint64)      { fire(token) }
