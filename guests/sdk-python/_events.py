"""Timers, death links, and the other callbacks of `bindery:os/events`."""

import math
from collections.abc import Callable

from . import _object
from ._bindings import Binder, manager
from ._scope import Owned, Scope, find

Action = Callable[[], object]


def milliseconds(seconds: float, most: int) -> int:
    # Without the rounding, 2.007 s would be 2007.0000000000002 ms, and so 2008.
    return math.ceil(round(min(max(seconds * 1000, 0), most), 6))


class _Once(Owned):
    def __init__(self, scope: Scope, action: Action) -> None:
        super().__init__(scope)
        self._action: Action | None = action

    def _fire(self) -> None:
        action = self._action
        self._forget()
        self._clear()
        self._scope.run(action)

    def _clear(self) -> None:
        """The action often refers to whoever keeps this, and a cycle would delay freeing both."""
        self._action = None


class Timer(_Once):
    """A function that runs once, from `Context.after`. Closing the timer cancels it."""

    def __init__(self, scope: Scope, seconds: float, action: Action) -> None:
        super().__init__(scope, action)
        if not scope.is_closed:
            manager.post_delayed(self._key, milliseconds(seconds, 2**64 - 1))
            self._open()

    def _undo(self) -> None:
        manager.cancel_timer(self._key)
        self._clear()


class DeathLink(_Once):
    """A function that waits for a death, from `Context.on_death`. Closing the link removes it."""

    def __init__(self, scope: Scope, binder: Binder, action: Action) -> None:
        super().__init__(scope, action)
        if not scope.is_closed:
            binder.link_to_death(self._key)
            self._binder = binder.share()
            self._open()

    def _undo(self) -> None:
        self._binder.unlink_to_death(self._key)
        self._clear()

    def _clear(self) -> None:
        super()._clear()
        del self._binder


class EventCallbacks:
    def __init__(self, on_application_create: Action) -> None:
        self.on_application_create = on_application_create

    def on_binder_died(self, token: int) -> None:
        if link := find(DeathLink, token):
            link._fire()

    def on_binder_released(self, cookie: int) -> None:
        _object.release(cookie)

    def on_timer(self, token: int) -> None:
        if timer := find(Timer, token):
            timer._fire()
