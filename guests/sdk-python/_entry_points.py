"""Gives the build an implementation of every interface that the world exports."""

import sys
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import TypeVar

from wit_world import exports

from . import _bindings, _toolchain
from ._activity import ActivityCallbacks, AnyActivity, AsyncActivity
from ._connection import ConnectionCallbacks
from ._dispatch import dispatcher
from ._errors import NotFound
from ._events import Action, EventCallbacks
from ._service import AnyService, AsyncService, ServiceCallbacks
from ._tasks import NEEDS_ASYNC_WORLD, as_exported, from_callback

_Entry = TypeVar("_Entry")
_Classes = Callable[[], _Entry] | Mapping[str, Callable[[], _Entry]] | None


def entry_points(
    *,
    service: "_Classes[AnyService]" = None,
    activity: "_Classes[AnyActivity]" = None,
    on_application_create: Action | None = None,
) -> None:
    """Names the component's service, its activity, or both. Call it once, in `app.py`.

    Each is a class, or a dict of classes by their names in the manifest.
    `on_application_create` runs first in each new process, whereas a module's top level runs only
    once, during the build.
    """
    app = sys.modules[sys._getframe(1).f_globals["__name__"]]

    for classes in (service, activity):
        for it in classes.values() if isinstance(classes, Mapping) else [classes]:
            is_async = isinstance(it, type) and issubclass(it, AsyncService | AsyncActivity)
            if is_async and not _bindings.has_async_callbacks:
                raise TypeError(NEEDS_ASYNC_WORLD)

    async def start_process() -> None:
        _toolchain.withdraw(app)
        if on_application_create:
            await from_callback(on_application_create())

    # The build asks once for each function, and only when the whole module has run.
    @cache
    def implement(name: str) -> object:
        return dispatcher(getattr(exports, name), vars(app).get(name))

    makers: dict[str, Callable[[], object]] = {
        name: partial(implement, name)
        for name, it in vars(exports).items()
        if isinstance(it, type) and it.__module__ == exports.__name__
    }
    for interface, callbacks in (
        (_bindings.service, ServiceCallbacks(partial(_make, "service", service))),
        (_bindings.activity, ActivityCallbacks(partial(_make, "activity", activity))),
        (_bindings.service_connection, ConnectionCallbacks()),
        (_bindings.events, EventCallbacks(start_process)),
    ):
        name = _toolchain.class_name(interface)
        protocol = getattr(exports, name)
        makers[name] = partial(_toolchain.implementation, protocol, as_exported(callbacks))
    _toolchain.offer(app, makers)


def _make(kind: str, classes: "_Classes[_Entry]", name: str) -> _Entry:
    found = classes.get(name) if isinstance(classes, Mapping) else classes
    if found is None:
        raise NotFound(f"`entry_points` was given no class for the {kind} `{name}`")
    return found()
