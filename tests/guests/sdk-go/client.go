package main

import (
	"errors"
	"fmt"
	"time"

	counter "app/imports/test_tally_counter"
	notes "app/imports/test_tally_notes"
	"app/sdk"
)

// The activity's first argument picks one of these, and the second names a service.
var scenes = map[string]func(ctx *sdk.Context, target string) error{
	"objects": objects, "many": many, "timers": timers, "death": death,
	"keep": keep, "start": start, "plain": plain, "unhandled": unhandled, "linger": linger,
}

func init() {
	sdk.RegisterActivity(func(ctx *sdk.Context, args []string) error {
		return scenes[args[0]](ctx, append(args, "counter")[1])
	})
}

func objects(ctx *sdk.Context, target string) error {
	connection, binder, err := ctx.Connect(target)
	if err != nil {
		return err
	}
	defer connection.Close()
	service := counter.NewProxy(binder)
	other, err := service.Fork()
	if err != nil {
		return err
	}
	defer other.Drop()
	for _, object := range []*sdk.Binder{other, other, binder} {
		fmt.Println(counter.NewProxy(object).Next())
	}
	return service.Refuse()
}

// many makes twice as many references as a process may hold, and neither side drops any.
// Each visit calls back, so garbage is collected in nested calls too.
func many(ctx *sdk.Context, target string) error {
	connection, _, err := ctx.Connect(target)
	if err != nil {
		return err
	}
	own := &tally{}
	object := counter.NewBinder(own)
	var visit func(rounds int)
	visit = func(rounds int) {
		for range 1000 {
			if _, err := counter.NewProxy(connection.Binder()).Visit(object.Share()); err != nil {
				ctx.Fail(err)
				return
			}
		}
		if rounds > 1 {
			ctx.After(time.Second, func() { visit(rounds - 1) })
			return
		}
		fmt.Println(own.count, "visits")
		ctx.Finish(0)
	}
	visit(20)
	return nil
}

func timers(ctx *sdk.Context, _ string) error {
	cancelled := ctx.After(time.Second, func() { fmt.Println("the cancelled timer fired") })
	fmt.Println("cancelled:", cancelled.Cancel(), cancelled.Cancel())
	ctx.After(2*time.Second, func() { ctx.Finish(3) })
	ctx.After(3*time.Second, func() { fmt.Println("a timer outlived its activity") })
	ctx.Defer(func() { fmt.Println("destroyed") })
	return nil
}

func death(ctx *sdk.Context, target string) error {
	_, binder, err := ctx.Connect(target)
	if err != nil {
		return err
	}
	cancelled, err := ctx.OnDeath(binder, func() { fmt.Println("the cancelled link fired") })
	if err != nil {
		return err
	}
	cancelled.Cancel()
	_, err = ctx.OnDeath(binder, func() {
		_, err := ctx.OnDeath(binder, func() {})
		ctx.Fail(err)
	})
	return err
}

// keep crashes the service in its first set-up, and closes its connection after a minute.
func keep(ctx *sdk.Context, target string) error {
	setUps := 0
	kept, err := ctx.KeepBound(target, func(service *sdk.Binder) error {
		setUps++
		fmt.Println("set-up", setUps)
		if setUps == 1 {
			return counter.NewProxy(service).Crash()
		}
		return nil
	})
	if err != nil {
		return err
	}
	kept.OnDisconnected = func(cause sdk.Cause) { fmt.Println("disconnected:", cause) }
	kept.OnError = func(err error) { fmt.Println("denied:", errors.Is(err, sdk.ErrDenied)) }
	ctx.After(time.Minute, kept.Close)
	return nil
}

// unhandled has no OnError, and a set-up that fails as if some other object had died.
func unhandled(ctx *sdk.Context, target string) error {
	_, err := ctx.KeepBound(target, func(*sdk.Binder) error {
		return fmt.Errorf("%w: another object has died", sdk.ErrDeadObject)
	})
	return err
}

// linger goes on using its context after it has finished.
func linger(ctx *sdk.Context, target string) error {
	_, binder, err := sdk.Application().Connect(target)
	if err != nil {
		return err
	}
	sdk.Application().After(time.Second, func() {
		ctx.Finish(5)
		ctx.After(time.Second, func() { fmt.Println("a timer outlived its activity") })
		_, err := ctx.OnDeath(binder, func() { fmt.Println("a link outlived its activity") })
		fmt.Println("link:", err)
		ctx.Fail(errors.New("too late"))
	})
	ctx.Finish(3)
	ctx.Finish(4)
	return nil
}

func start(ctx *sdk.Context, _ string) error {
	_, _, err := ctx.Connect("worker", sdk.Important, sdk.Timeout(time.Second))
	fmt.Println(err)
	fmt.Println(ctx.StartService(sdk.Intent{Service: "worker", Extras: map[string]any{"wrong": 'x'}}))
	fmt.Println(ctx.StartService(sdk.Intent{
		Service:    "worker",
		Action:     "WORK",
		Categories: []string{"slow"},
		Extras:     map[string]any{"a": "text", "b": 2, "c": 0.5, "d": true, "e": []byte{1}, "f": []string{"x", "y"}},
	}))
	ctx.Finish(0)
	return nil
}

func plain(ctx *sdk.Context, _ string) error {
	fmt.Println(sdk.Unwrap(notes.Measure("four")))
	return sdk.Check(notes.Measure(""))
}
