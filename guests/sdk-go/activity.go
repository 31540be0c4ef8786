package sdk

import (
	"errors"
	"slices"

	manager "app/imports/bindery_os_manager"
)

var (
	runActivity = func(*Context, []string) error {
		return errors.New("this component has no activity: call sdk.RegisterActivity from init")
	}
	// The host's on-destroy gives only a name, which several launches may share.
	// It comes in the order of finishing, so those that have finished are kept apart, in that order.
	running, finished []*Context
)

// RegisterActivity names the function that runs at each launch of an activity. Call it from init.
//
// The activity lives on until [Context.Finish]. An error goes to [Context.Fail].
func RegisterActivity(run func(ctx *Context, args []string) error) { runActivity = run }

// Finish ends this activity once the current callback returns. Only the first exit code counts.
func (c *Context) Finish(exitCode uint8) {
	index := slices.Index(running, c)
	if c.isActivity && index < 0 {
		return
	}
	// If this is not an activity, the host ends the process and says why.
	c.raw.Finish(exitCode)
	running = slices.Delete(running, index, index+1)
	finished = append(finished, c)
}

type activityCallbacks struct{}

func (activityCallbacks) OnCreate(_ string, raw *manager.Context, args []string) {
	ctx := newContext(raw)
	ctx.isActivity = true
	running = append(running, ctx)
	if err := runActivity(ctx, args); err != nil {
		ctx.Fail(err)
	}
}

func (activityCallbacks) OnDestroy(name string) {
	for _, launches := range []*[]*Context{&finished, &running} {
		for index, ctx := range *launches {
			if ctx.name.Name == name {
				*launches = slices.Delete(*launches, index, index+1)
				ctx.destroy()
				return
			}
		}
	}
}
