"""Fills gaps in the event loop of componentize-py 0.25, whose insides this knows."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from importlib import import_module
from typing import Any

from componentize_py_types import Err, Ok

from ._errors import raise_if_ours
from ._events import milliseconds
from ._tasks import tasks

_support: Any = import_module("componentize_py_async_support")

lent: list[object] = []
"""The arguments of an async call that has just begun. Its binders must outlive it."""


def adapt() -> None:
    """Makes `asyncio.sleep` and `asyncio.timeout` work, and failed calls raise the SDK's errors."""
    loop = _support._loop
    loop.time = time.monotonic
    loop.call_later = _call_later
    loop.call_at = lambda when, *rest, **options: _call_later(when - loop.time(), *rest, **options)
    _support.await_result = _cancellable(_support.await_result)


def _call_later(
    delay: float, callback: Callable[..., object], *arguments: object, context: object = None
) -> asyncio.Handle:
    handle = asyncio.Handle(callback, arguments, _support._loop)

    async def fire() -> None:
        await tasks().sleep(milliseconds(delay, 2**64 - 1))
        if not handle.cancelled():
            handle._run()

    _support.spawn(fire())
    return handle


def _cancellable(
    await_result: Callable[[object], Awaitable[object]],
) -> Callable[[object], Coroutine[Any, Any, object]]:
    """The loop cannot cancel a call, so one that nobody awaits any more runs on to its end."""

    async def finish(started: object, answer: asyncio.Future[object], _kept: object) -> None:
        result = await await_result(started)
        if not answer.cancelled():
            answer.set_result(result)

    async def wait(started: object) -> object:
        arguments = lent[:]
        lent.clear()
        if isinstance(started, Ok):
            result = started.value
        else:
            answer = _support._loop.create_future()
            _support.spawn(finish(started, answer, arguments))
            result = await answer
        if type(result) is Err:
            raise_if_ours(result.value)
        return result

    return wait
