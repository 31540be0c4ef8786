"""Bindings to services, and the callbacks of `bindery:os/service-connection`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ._bindings import Binder, Cause, ComponentName, intents, manager
from ._errors import BinderyError, DeadObject
from ._scope import Owned, Scope, find
from ._tasks import tasks


@dataclass
class Handlers:
    connected: Callable[[Binder], object] | None = None
    disconnected: Callable[[Cause], object] | None = None
    binding_died: Callable[[Cause], object] | None = None
    null_binding: Callable[[], object] | None = None


class Connection(Owned):
    """A binding to a service, from `Context.bind`. Closing it unbinds."""

    def __init__(self, scope: Scope, handlers: Handlers) -> None:
        super().__init__(scope)
        self._handlers = handlers
        self._binder: Binder | None = None

    def _bind(self, intent: intents.Intent, options: manager.BindOptions) -> None:
        self._scope.raw.bind_service(intent, self._key, options)
        self._open()

    def _connect(self, intent: intents.Intent, options: manager.BindOptions, wait_ms: int) -> None:
        self._binder = self._scope.raw.connect(intent, self._key, options, wait_ms)
        self._open()

    async def _connect_async(
        self, intent: intents.Intent, options: manager.BindOptions, wait_ms: int
    ) -> None:
        # Opened first, since its events may come during the wait.
        self._open()
        try:
            raw = self._scope.raw
            self._binder = await tasks().connect(raw, intent, self._key, options, wait_ms)
        except BaseException:
            self.close()
            raise

    @property
    def is_connected(self) -> bool:
        """Whether there is a binder."""
        return self._binder is not None

    @property
    def binder(self) -> Binder:
        """The service's binder. While there is none, this raises `DeadObject`."""
        if self._binder is None:
            raise DeadObject("the service is not connected")
        return self._binder.share()

    def _undo(self) -> None:
        self._binder, self._handlers = None, Handlers()
        # This fails only if the context was destroyed, and then the host has unbound it.
        with suppress(BinderyError):
            self._scope.raw.unbind_service(self._key)


class Connected:
    """A connection that has its binder already, from `Context.connect`. `with` gives the binder."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @property
    def binder(self) -> Binder:
        """The service's binder. While there is none, this raises `DeadObject`."""
        return self._connection.binder

    def close(self) -> None:
        """Unbinds."""
        self._connection.close()

    def __enter__(self) -> Binder:
        return self.binder

    def __exit__(self, *exception: object) -> None:
        self.close()


class ConnectionCallbacks:
    def on_service_connected(self, key: int, name: ComponentName, service: Binder) -> None:
        if connection := find(Connection, key):
            connection._binder = service.share()
            connection._scope.run(connection._handlers.connected, service)

    def on_service_disconnected(self, key: int, name: ComponentName, cause: Cause) -> None:
        if connection := find(Connection, key):
            connection._binder = None
            connection._scope.run(connection._handlers.disconnected, cause)

    def on_binding_died(self, key: int, name: ComponentName, cause: Cause) -> None:
        if connection := find(Connection, key):
            connection._scope.run(connection._handlers.binding_died, cause)

    def on_null_binding(self, key: int, name: ComponentName) -> None:
        if connection := find(Connection, key):
            connection._scope.run(connection._handlers.null_binding)
