"""Awaiting: `bindery:os/tasks`, and callbacks that serve both kinds of world."""

from collections.abc import Awaitable, Callable, Coroutine
from importlib import import_module
from inspect import getmembers, isawaitable, iscoroutinefunction, isroutine
from typing import Any, TypeVar

from ._bindings import find_optional, has_async_callbacks

NEEDS_ASYNC_WORLD = "awaiting here needs `include bindery:os/async-app@0.1.0;` in the world `app`"

_Value = TypeVar("_Value")
_tasks = find_optional("imports", "tasks")
_support: Any = import_module("componentize_py_async_support")


def tasks() -> Any:
    if _tasks is None:
        raise TypeError(NEEDS_ASYNC_WORLD)
    return _tasks


def spawn(work: Coroutine[Any, Any, object]) -> None:
    try:
        _support.spawn(work)
    except LookupError:
        # The export that is running is not async.
        raise TypeError(NEEDS_ASYNC_WORLD) from None


def is_cancelled() -> bool:
    """Whether the caller of the call being handled has stopped waiting for it."""
    return bool(tasks().is_cancelled())


async def resolved(value: _Value | Awaitable[_Value]) -> _Value:
    """Lets the author's method be a `def` or an `async def`."""
    return await value if isawaitable(value) else value


async def from_callback(value: _Value | Awaitable[_Value]) -> _Value:
    if isawaitable(value) and not has_async_callbacks:
        raise TypeError(NEEDS_ASYNC_WORLD)
    return await resolved(value)


def as_exported(callbacks: object) -> dict[str, object]:
    """Makes each method async, or not, as the world exports it."""
    methods = {name: it for name, it in getmembers(callbacks, isroutine) if name.startswith("on_")}
    convert = _awaitable if has_async_callbacks else _blocking
    return {name: convert(it) for name, it in methods.items()}


def _awaitable(method: Callable[..., object]) -> Callable[..., Coroutine[Any, Any, object]]:
    async def call(*arguments: object) -> object:
        return await resolved(method(*arguments))

    return call


def _blocking(method: Callable[..., object]) -> Callable[..., object]:
    if not iscoroutinefunction(method):
        return method

    def call(*arguments: object) -> object:
        try:
            method(*arguments).send(None)
        except StopIteration as returned:
            return returned.value
        raise TypeError(NEEDS_ASYNC_WORLD)

    return call
