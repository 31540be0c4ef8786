"""Who owns each connection, timer and death link, and who hears when its handler fails."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from inspect import iscoroutine
from itertools import count
from typing import Self, TypeVar

from . import _tasks
from ._bindings import manager
from ._errors import BinderyError

# Keys are never reused, so a late callback finds nothing rather than a stranger.
_keys = count(1)
_open: dict[int, "Owned"] = {}

_Kind = TypeVar("_Kind", bound="Owned")


class Scope:
    """The life of one service or of the application, and the base of an activity's."""

    def __init__(self, name: str, raw: manager.Context) -> None:
        self.name = name
        self.raw = raw
        self.owned: dict[int, Owned] = {}
        self.is_closed = False

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Surrounds code that has no caller to return an error to.

        That a peer has died or refused is no reason to end this process. Any other exception is.
        """
        try:
            yield
        except BinderyError as error:
            self.fail(error)

    def run(self, handler: Callable[..., object] | None, *arguments: object) -> None:
        """A handler that is an `async def` goes on after the current callback has returned."""
        with self.guard():
            if handler and iscoroutine(work := handler(*arguments)):
                self.spawn(work)

    def spawn(self, work: Awaitable[object]) -> None:
        async def guarded() -> None:
            with self.guard():
                await work

        _tasks.spawn(guarded())

    def fail(self, error: BinderyError) -> None:
        """Takes an error that no handler took."""
        print(f"{self.name}: {error}", file=sys.stderr)

    def finish(self, exit_code: int) -> None:
        self.raw.finish(exit_code)

    def close(self) -> None:
        self.is_closed = True
        while self.owned:
            self.owned.popitem()[1].close()


class Owned(ABC):
    """Stays open until it is closed, its `with` block ends, or its context is destroyed."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._key = next(_keys)

    def _open(self) -> None:
        """Called once the host has agreed, so that a refused request leaves nothing behind."""
        _open[self._key] = self._scope.owned[self._key] = self

    def _forget(self) -> bool:
        """Whether it was still open."""
        self._scope.owned.pop(self._key, None)
        return _open.pop(self._key, None) is not None

    @abstractmethod
    def _undo(self) -> None:
        """Takes back what was asked of the host."""

    def close(self) -> None:
        """Ends it, and none of its handlers runs again. Closing twice does nothing."""
        if self._forget():
            self._undo()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def find(kind: type[_Kind], key: int) -> _Kind | None:
    """What a callback's key stands for, if it is still open."""
    found = _open.get(key)
    return found if isinstance(found, kind) else None
