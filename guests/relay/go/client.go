package main

import (
	"errors"
	"fmt"

	listener "app/imports/example_relay_listener"
	relay "app/imports/example_relay_relay"
	"app/sdk"
)

func init() {
	sdk.RegisterActivity(run)
}

func run(ctx *sdk.Context, args []string) error {
	packageName := ctx.Name().PackageName
	if len(args) > 0 {
		packageName = args[0]
	}
	firstTime := true
	connection, err := ctx.Bind(packageName+"/relay", func(binder *sdk.Binder) error {
		fmt.Println("connected to", packageName)
		service := relay.NewProxy(binder)
		if err := forward(service); err != nil {
			return err
		}
		if firstTime {
			firstTime = false
			return converse(service)
		}
		ctx.Finish(0)
		return nil
	})
	if err != nil {
		return err
	}
	connection.OnDisconnected = func(cause sdk.Cause) { fmt.Println("disconnected:", cause) }
	connection.OnBindingDied = func(sdk.Cause) { ctx.Finish(1) }
	connection.OnNullBinding = func() { ctx.Finish(1) }
	return nil
}

func forward(service relay.BinderProxy) error {
	reply, err := service.Forward(relay.Message{Text: "héllo ✓", Payload: []byte{0x00, 0x80, 0xff}})
	if err != nil {
		return err
	}
	fmt.Printf("forward: %d, %q, %x\n", reply.Hops, reply.Text, reply.Payload)
	return nil
}

func converse(service relay.BinderProxy) error {
	_, err := service.Forward(relay.Message{})
	if refusal, ok := errors.AsType[*sdk.ServiceError](err); ok {
		fmt.Printf("error %d: %s\n", refusal.Code, refusal.Message)
	} else if err != nil {
		return err
	}

	callback := listener.NewBinder(noticeListener{service})
	greeting, err := service.Greet(callback)
	if err != nil {
		return err
	}
	fmt.Println("greet:", greeting)
	service.Notify(callback, "ping")
	return nil
}

type noticeListener struct{ service relay.BinderProxy }

func (l noticeListener) OnNotice(text string) {
	fmt.Println("notice:", text)
	if err := l.service.Crash(); errors.Is(err, sdk.ErrDeadObject) {
		fmt.Println("crash: dead-object")
	} else {
		fmt.Println("crash:", err)
	}
}

func (noticeListener) Language() (string, error) { return language, nil }
