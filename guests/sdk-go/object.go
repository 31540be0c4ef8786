package sdk

import (
	"errors"
	"fmt"
	"strings"

	ipc "app/imports/bindery_os_ipc"
)

// A Binder is a reference to an object in some process.
//
// Drop gives it up at once, and otherwise the garbage collector does. Passing it where the WIT says
// `binder` gives it away, and one received as `borrow<binder>` lasts until the method returns.
// In both cases, Share makes another reference that can be kept.
type Binder = ipc.Binder

// A ReleaseHandler is an object that hears when no process holds a reference to it any more.
type ReleaseHandler interface{ OnRelease() }

var objects = table[any]{}

// NewBinder makes an object for an exported interface, such as "example:news/feed", or a token
// with no functions for "". It keeps state until the last reference goes.
//
// The NewBinder in the interface's own package also checks that state has the right methods.
func NewBinder(descriptor string, state any) *Binder {
	return ipc.MakeBinder(descriptor, objects.insert(state))
}

// State gives an object's state, if this component made the object with a T.
func State[T any](binder *Binder) (state T, ok bool) {
	state, ok = objects[binder.Cookie().SomeOr(0)].(T)
	return state, ok
}

func (eventCallbacks) OnBinderReleased(cookie uint64) {
	state, _ := objects.take(cookie)
	if handler, ok := state.(ReleaseHandler); ok {
		handler.OnRelease()
	}
}

// descriptorOf finds the interface with which a service hands out itself.
func descriptorOf(service any) (string, error) {
	var all, implemented []string
	for _, it := range exported {
		all = append(all, it.descriptor)
		if it.isImplementedBy(service) {
			implemented = append(implemented, it.descriptor)
		}
	}
	switch {
	case len(implemented) == 1:
		return implemented[0], nil
	case len(implemented) > 1:
		return "", fmt.Errorf("%T needs an OnBind to choose between %s", service, strings.Join(implemented, " and "))
	case len(written) > 0:
		return written[0], nil
	case len(all) == 0:
		// The service has only plain interfaces, so its binder is a token.
		return "", nil
	case service == nil:
		return "", errors.New("this component has no service to hand out: call sdk.RegisterService from init")
	default:
		return "", fmt.Errorf("%T has no OnBind, and implements none of the exported interfaces %v", service, all)
	}
}
