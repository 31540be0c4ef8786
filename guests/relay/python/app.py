"""A relay service and its client."""

from wit_world.imports import listener, relay
from wit_world.imports.relay import Message

from bindery_sdk import (
    Activity,
    Binder,
    Deadlock,
    DeadObject,
    Service,
    ServiceSpecific,
    entry_points,
)
from reminder import Reminder
from scenes import Empty, Scene
from watch import Watch

LANGUAGE = "python"


class Relay(Service, interface="example:relay/relay"):
    def forward(self, message: Message) -> Message:
        if not message.text:
            raise ServiceSpecific(7, "nothing to say")
        return Message(message.hops + 1, f"{message.text} via {LANGUAGE}", message.payload[::-1])

    def greet(self, client: Binder) -> str:
        try:
            return f"hello {listener.language(client)}"
        except Deadlock:
            return "hello stranger"

    def notify(self, client: Binder, text: str) -> None:
        listener.on_notice(client, f"{text} from {LANGUAGE}")

    def crash(self) -> None:
        raise RuntimeError("asked to crash")


class Main(Activity, interface="example:relay/listener"):
    """The client, which is also the listener that it hands to the service."""

    def on_create(self, args: list[str]) -> None:
        self.package = args[0] if args else self.context.name.package_name
        self.has_connected = False
        self.connection = self.context.bind(
            f"{self.package}/relay",
            self.on_connected,
            on_disconnected=lambda cause: print(f"disconnected: {cause}"),
            on_binding_died=lambda _: self.context.finish(1),
            on_null_binding=lambda: self.context.finish(1),
        )

    def on_connected(self, service: Binder) -> None:
        print(f"connected to {self.package}")
        reply = relay.forward(service, Message(0, "héllo ✓", b"\x00\x80\xff"))
        print(f'forward: {reply.hops}, "{reply.text}", {reply.payload.hex()}')
        if self.has_connected:
            self.connection.close()
            self.context.finish()
            return
        self.has_connected = True

        try:
            relay.forward(service, Message(0, "", b""))
        except ServiceSpecific as error:
            print(f"error {error.code}: {error.message}")

        callback = self.new_binder()
        print(f"greet: {relay.greet(service, callback)}")
        relay.notify(service, callback, "ping")

    def on_notice(self, text: str) -> None:
        print(f"notice: {text}")
        try:
            relay.crash(self.connection.binder)
        except DeadObject as error:
            print(f"crash: {error.kind}")

    def language(self) -> str:
        return LANGUAGE


entry_points(
    service={"relay": Relay, "reminder": Reminder, "empty": Empty},
    activity={"main": Main, "watch": Watch, "scene": Scene},
)
