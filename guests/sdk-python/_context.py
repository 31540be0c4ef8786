"""What a service, an activity or the application asks of the host."""

from collections.abc import Awaitable, Callable
from functools import cache

from ._bindings import Binder, BindFlags, Cause, ComponentName, manager
from ._connection import Connected, Connection, Handlers
from ._errors import BinderyError
from ._events import Action, DeathLink, Timer, milliseconds
from ._intent import Target, intent_for
from ._kept_connection import KeptConnection
from ._scope import Scope


class Context:
    """An activity, a service or the application.

    It keeps the connections, timers and death links made through it, so you need not, and closes
    those that are left when it is destroyed. After that it sets no timer or link. No handler runs
    before the current callback returns.

    A service is named as `PACKAGE/NAME`, as `NAME` in this package, or by an `Intent`.
    A bind has `AUTO_CREATE` besides its `flags`, unless it is `passive`: then it launches nothing.
    `instance` picks one of several instances of an isolated service. Times are in seconds.
    """

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    @staticmethod
    @cache
    def application() -> "Context":
        """The context that lives as long as this process."""
        return Context(Scope("application", manager.Context.application()))

    @property
    def name(self) -> ComponentName:
        """Its package, and its name in the manifest."""
        return self._scope.raw.name()

    def bind(
        self,
        service: Target,
        on_connected: Callable[[Binder], object] | None = None,
        *,
        on_disconnected: Callable[[Cause], object] | None = None,
        on_binding_died: Callable[[Cause], object] | None = None,
        on_null_binding: Callable[[], object] | None = None,
        flags: BindFlags = BindFlags.AUTO_CREATE,
        passive: bool = False,
        instance: str | None = None,
    ) -> Connection:
        """Binds to a service, which starts if it must and stays for as long as the connection.

        `on_connected` runs again after each restart. After `on_binding_died` it never does.
        """
        handlers = Handlers(on_connected, on_disconnected, on_binding_died, on_null_binding)
        connection = Connection(self._scope, handlers)
        connection._bind(intent_for(service), _options(flags, passive, instance))
        return connection

    def connect(
        self,
        service: Target,
        *,
        timeout: float = 30,
        flags: BindFlags = BindFlags.AUTO_CREATE,
        passive: bool = False,
        instance: str | None = None,
    ) -> Connected:
        """Binds, and waits for the binder of a service in another process."""
        connection = Connection(self._scope, Handlers())
        options = _options(flags, passive, instance)
        connection._connect(intent_for(service), options, milliseconds(timeout, 2**32 - 1))
        return Connected(connection)

    async def connect_async(
        self,
        service: Target,
        *,
        timeout: float = 30,
        flags: BindFlags = BindFlags.AUTO_CREATE,
        passive: bool = False,
        instance: str | None = None,
    ) -> Connected:
        """As `connect`, but other calls run meanwhile."""
        connection = Connection(self._scope, Handlers())
        options, wait_ms = _options(flags, passive, instance), milliseconds(timeout, 2**32 - 1)
        await connection._connect_async(intent_for(service), options, wait_ms)
        return Connected(connection)

    def keep_bound(
        self,
        service: Target,
        set_up: Callable[[Binder], object] | None = None,
        *,
        on_disconnected: Callable[[Cause], object] | None = None,
        on_error: Callable[[BinderyError], object] | None = None,
        flags: BindFlags = BindFlags.AUTO_CREATE,
        passive: bool = False,
        instance: str | None = None,
    ) -> KeptConnection:
        """Binds, runs `set_up` at each connection, and binds again whenever it must.

        If the binding dies, or the bind is `NotFound`, `Unavailable` or `LimitReached`, it tries
        again after 100 ms, doubling to at most 5 s. Any other refusal of the first bind is raised.

        `on_error` gets a later refusal, which ends the attempts, a `NullBinding`, and a
        `BinderyError` from `set_up` unless the service has died meanwhile. Without `on_error` they
        are printed, and finish an activity with exit code 1.
        """
        intent, options = intent_for(service), _options(flags, passive, instance)
        return KeptConnection(self._scope, intent, options, set_up, on_disconnected, on_error)

    def after(self, seconds: float, action: Action) -> Timer:
        """Runs `action` once, no sooner than that. A timer does not keep its process alive."""
        return Timer(self._scope, seconds, action)

    def spawn(self, work: Awaitable[object]) -> None:
        """Runs `work` beside the current `async def`, and on after that has returned.

        Its exceptions are treated as a handler's are. It does not keep its process alive.
        """
        self._scope.spawn(work)

    def on_death(self, binder: Binder, action: Action) -> DeathLink:
        """Runs `action` when the object's process dies. If it has already, raises `DeadObject`."""
        return DeathLink(self._scope, binder, action)

    def start_service(self, service: Target) -> ComponentName:
        """Starts a service, which then runs until it is stopped."""
        return self._scope.raw.start_service(intent_for(service))

    def stop_service(self, service: Target) -> bool:
        """Stops a service. True if it was running, or had clients waiting for it."""
        return self._scope.raw.stop_service(intent_for(service))

    def stop_self(self, start_id: int | None = None) -> bool:
        """Stops this service, unless it was started again after `start_id`."""
        return self._scope.raw.stop_self(start_id)

    def finish(self, exit_code: int = 0) -> None:
        """Ends this activity once the current callback returns."""
        self._scope.finish(exit_code)


def _options(flags: BindFlags, passive: bool, instance: str | None) -> manager.BindOptions:
    flags = flags & ~BindFlags.AUTO_CREATE if passive else flags | BindFlags.AUTO_CREATE
    return manager.BindOptions(flags, instance)
