package main

import (
	"errors"
	"slices"

	listener "app/imports/example_relay_listener"
	relay "app/imports/example_relay_relay"
	"app/sdk"
)

const language = "go"

func init() {
	sdk.RegisterService(func(*sdk.Context) relay.BinderObject { return relayService{} })
}

type relayService struct{}

func (relayService) Forward(message relay.Message) (relay.Message, error) {
	if message.Text == "" {
		return message, &sdk.ServiceError{Code: 7, Message: "nothing to say"}
	}
	message.Hops++
	message.Text += " via " + language
	slices.Reverse(message.Payload)
	return message, nil
}

func (relayService) Greet(client *sdk.Binder) (string, error) {
	name, err := listener.NewProxy(client).Language()
	if errors.Is(err, sdk.ErrDeadlock) {
		return "hello stranger", nil
	}
	return "hello " + name, err
}

func (relayService) Notify(client *sdk.Binder, text string) {
	// The client hears at once that its listener is released, and not at the next collection.
	defer client.Drop()
	listener.NewProxy(client).OnNotice(text + " from " + language)
}

func (relayService) Crash() error {
	panic("asked to crash")
}
