"""A connection that binds again by itself."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from inspect import iscoroutine

from ._bindings import Binder, Cause, intents, manager
from ._connection import Connection, Handlers
from ._errors import BinderyError, DeadObject, LimitReached, NotFound, NullBinding, Unavailable
from ._events import Timer
from ._scope import Owned, Scope

FIRST_WAIT = 0.1
MAX_WAIT = 5.0


class KeptConnection(Owned):
    """A connection that looks after itself, from `Context.keep_bound`.

    Closing it unbinds, and ends the attempts to bind.
    """

    def __init__(
        self,
        scope: Scope,
        intent: intents.Intent,
        options: manager.BindOptions,
        set_up: Callable[[Binder], object] | None,
        on_disconnected: Callable[[Cause], object] | None,
        on_error: Callable[[BinderyError], object] | None,
    ) -> None:
        super().__init__(scope)
        self._intent = intent
        self._options = options
        self._set_up = set_up
        self._on_disconnected = on_disconnected
        self._on_error = on_error
        self._wait = FIRST_WAIT
        self._attempt: Connection | Timer = self._bind()
        self._open()

    @property
    def is_connected(self) -> bool:
        """Whether there is a binder."""
        return isinstance(self._attempt, Connection) and self._attempt.is_connected

    @property
    def binder(self) -> Binder:
        """The service's binder. While there is none, this raises `DeadObject`."""
        if isinstance(self._attempt, Connection):
            return self._attempt.binder
        raise DeadObject("the service is not connected")

    def _bind(self) -> Connection | Timer:
        handlers = Handlers(self._connected, self._on_disconnected, self._died, self._null_binding)
        connection = Connection(self._scope, handlers)
        try:
            connection._bind(self._intent, self._options)
        except (NotFound, Unavailable, LimitReached):
            return self._bind_later()
        return connection

    def _bind_later(self) -> Timer:
        timer = Timer(self._scope, self._wait, self._bind_again)
        self._wait = min(self._wait * 2, MAX_WAIT)
        return timer

    def _bind_again(self) -> None:
        try:
            self._attempt = self._bind()
        except BinderyError as error:
            with self:
                self._report(error)

    def _connected(self, service: Binder) -> None:
        self._wait = FIRST_WAIT
        with self._setting_up():
            if self._set_up and iscoroutine(work := self._set_up(service)):
                self._scope.spawn(self._finish_set_up(work))

    async def _finish_set_up(self, work: Awaitable[object]) -> None:
        with self._setting_up():
            await work

    @contextmanager
    def _setting_up(self) -> Iterator[None]:
        try:
            yield
        except BinderyError as error:
            # If the service has died, the set-up gets another chance at the next connection.
            if not self.is_connected or self.binder.is_alive():
                self._report(error)

    def _died(self, cause: Cause) -> None:
        self._attempt.close()
        self._attempt = self._bind_later()

    def _null_binding(self) -> None:
        self._report(NullBinding())

    def _report(self, error: BinderyError) -> None:
        (self._on_error or self._scope.fail)(error)

    def _undo(self) -> None:
        self._attempt.close()
        self._set_up = self._on_disconnected = self._on_error = None
