"""A relay service and its client. Each class implements the exported interface of its name."""

from dataclasses import dataclass

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports.service import StartFlags, StartMode
from wit_world.exports.service_connection import Cause
from wit_world.imports import ipc, listener, relay
from wit_world.imports.intents import ComponentName, Intent
from wit_world.imports.ipc import Binder
from wit_world.imports.manager import BindFlags, BindOptions, Context
from wit_world.imports.relay import Message

LANGUAGE = "python"
CONNECTION = 1


class Service(exports.Service):
    def on_create(self, name: str, context: Context) -> None:
        pass

    def on_bind(self, name: str, intent: Intent) -> Binder:
        return Binder("example:relay/relay", 0)

    def on_unbind(self, name: str, intent: Intent) -> bool:
        return False

    def on_rebind(self, name: str, intent: Intent) -> None:
        pass

    def on_start_command(
        self, name: str, intent: Intent | None, start_flags: StartFlags, start_id: int
    ) -> StartMode:
        return StartMode.NOT_STICKY

    def on_destroy(self, name: str) -> None:
        pass


class Relay(exports.Relay):
    def forward(self, target: Binder, message: Message) -> Message:
        if not message.text:
            raise Err(ipc.RemoteError_ServiceSpecific(ipc.ServiceError(7, "nothing to say")))
        return Message(message.hops + 1, f"{message.text} via {LANGUAGE}", message.payload[::-1])

    def greet(self, target: Binder, client: Binder) -> str:
        try:
            return f"hello {listener.language(client)}"
        except Err as error:
            if isinstance(error.value, ipc.RemoteError_Deadlock):
                return "hello stranger"
            raise

    def notify(self, target: Binder, client: Binder, text: str) -> None:
        with client:
            listener.on_notice(client, f"{text} from {LANGUAGE}")

    def crash(self, target: Binder) -> None:
        raise RuntimeError("asked to crash")


@dataclass
class Client:
    context: Context
    # The binder of the first connection.
    service: Binder | None = None


state: Client


class Activity(exports.Activity):
    def on_create(self, name: str, context: Context, args: list[str]) -> None:
        global state
        state = Client(context)
        package = args[0] if args else context.name().package_name
        intent = Intent(ComponentName(package, "relay"), None, None, None, None, [], [], None)
        context.bind_service(intent, CONNECTION, BindOptions(BindFlags.AUTO_CREATE, None))

    def on_destroy(self, name: str) -> None:
        pass


class ServiceConnection(exports.ServiceConnection):
    def on_service_connected(self, connection: int, name: ComponentName, service: Binder) -> None:
        print(f"connected to {name.package_name}")
        reply = relay.forward(service, Message(0, "héllo ✓", b"\x00\x80\xff"))
        print(f'forward: {reply.hops}, "{reply.text}", {reply.payload.hex()}')
        if state.service:
            state.context.unbind_service(connection)
            state.context.finish(0)
            return
        state.service = service

        try:
            relay.forward(service, Message(0, "", b""))
        except Err as error:
            if not isinstance(error.value, ipc.RemoteError_ServiceSpecific):
                raise
            print(f"error {error.value.value.code}: {error.value.value.message}")

        callback = Binder("example:relay/listener", 0)
        print(f"greet: {relay.greet(service, callback)}")
        relay.notify(service, callback, "ping")

    def on_service_disconnected(self, connection: int, name: ComponentName, cause: Cause) -> None:
        print(f"disconnected: {cause.name.lower().replace('_', '-')}")

    def on_binding_died(self, connection: int, name: ComponentName, cause: Cause) -> None:
        state.context.finish(1)

    def on_null_binding(self, connection: int, name: ComponentName) -> None:
        state.context.finish(1)


class Listener(exports.Listener):
    def on_notice(self, target: Binder, text: str) -> None:
        print(f"notice: {text}")
        assert state.service
        try:
            relay.crash(state.service)
        except Err as error:
            if not isinstance(error.value, ipc.RemoteError_DeadObject):
                raise
            print("crash: dead-object")

    def language(self, target: Binder) -> str:
        return LANGUAGE
