"""Services, and the callbacks of `bindery:os/service`."""

from collections.abc import Callable
from dataclasses import dataclass

from ._bindings import Binder, StartFlags, StartMode, intents, manager
from ._context import Context
from ._intent import Intent
from ._object import Object
from ._scope import Scope
from ._tasks import from_callback


@dataclass(frozen=True)
class Start:
    """One request to start a service."""

    intent: Intent | None
    """None when a sticky service is restarted."""
    flags: StartFlags
    """Whether this start was delivered before."""
    id: int
    """For `Context.stop_self`."""


class Service(Object):
    """A service's life. Each service in the manifest gets an instance of its own.

    An exception from one of these methods ends the process.
    """

    context: Context
    """Set after `__init__`, and before `on_create`."""

    def on_create(self) -> None:
        """The service is needed."""

    def on_bind(self, intent: Intent) -> Binder | None:
        """Gives the binder for an intent, by default this service's. Later clients get the same."""
        return self.new_binder()

    def on_unbind(self, intent: Intent) -> bool:
        """The intent's last client has left. True asks for `on_rebind`."""
        return False

    def on_rebind(self, intent: Intent) -> None:
        """The intent has a client again."""

    def on_start_command(self, start: Start) -> StartMode:
        """Handles one start, and says what should happen if the process dies."""
        return StartMode.STICKY

    def on_destroy(self) -> None:
        """The service is no longer needed. What its context still keeps is closed afterwards."""


class AsyncService(Object):
    """A `Service` whose methods can await. They run one at a time, beside its calls."""

    context: Context
    """Set after `__init__`, and before `on_create`."""

    async def on_create(self) -> None:
        """See `Service.on_create`."""

    async def on_bind(self, intent: Intent) -> Binder | None:
        """See `Service.on_bind`."""
        return self.new_binder()

    async def on_unbind(self, intent: Intent) -> bool:
        """See `Service.on_unbind`."""
        return False

    async def on_rebind(self, intent: Intent) -> None:
        """See `Service.on_rebind`."""

    async def on_start_command(self, start: Start) -> StartMode:
        """See `Service.on_start_command`."""
        return StartMode.STICKY

    async def on_destroy(self) -> None:
        """See `Service.on_destroy`."""


AnyService = Service | AsyncService

running: dict[str, AnyService] = {}


class ServiceCallbacks:
    def __init__(self, make: Callable[[str], AnyService]) -> None:
        self._make = make

    async def on_create(self, name: str, context: manager.Context) -> None:
        service = running[name] = self._make(name)
        service.context = Context(Scope(name, context))
        await from_callback(service.on_create())

    async def on_bind(self, name: str, intent: intents.Intent) -> Binder | None:
        return await from_callback(running[name].on_bind(Intent.from_wit(intent)))

    async def on_unbind(self, name: str, intent: intents.Intent) -> bool:
        return await from_callback(running[name].on_unbind(Intent.from_wit(intent)))

    async def on_rebind(self, name: str, intent: intents.Intent) -> None:
        await from_callback(running[name].on_rebind(Intent.from_wit(intent)))

    async def on_start_command(
        self, name: str, intent: intents.Intent | None, flags: StartFlags, start_id: int
    ) -> StartMode:
        start = Start(Intent.from_wit(intent) if intent else None, flags, start_id)
        return await from_callback(running[name].on_start_command(start))

    async def on_destroy(self, name: str) -> None:
        service = running.pop(name)
        await from_callback(service.on_destroy())
        service.context._scope.close()
