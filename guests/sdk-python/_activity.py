"""Activities, and the callbacks of `bindery:os/activity`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._bindings import manager
from ._context import Context
from ._errors import BinderyError
from ._object import Object
from ._scope import Scope
from ._tasks import from_callback


class Activity(Object):
    """A client that the host launches, and that lives until `Context.finish` or `sys.exit`.

    Each launch gets an instance of its own. An exception from `on_create`, from a handler given to
    its context or from one of its one-way methods is printed, and finishes it with exit code 1.
    """

    context: Context
    """Set after `__init__`, and before `on_create`."""

    def on_create(self, args: list[str]) -> None:
        """The activity was launched with these arguments."""

    def on_destroy(self) -> None:
        """The activity has finished. What its context still keeps is closed afterwards."""


class AsyncActivity(Object):
    """An `Activity` whose methods can await. Each has a deadline, so spawn long work."""

    context: Context
    """Set after `__init__`, and before `on_create`."""

    async def on_create(self, args: list[str]) -> None:
        """See `Activity.on_create`."""

    async def on_destroy(self) -> None:
        """See `Activity.on_destroy`."""


AnyActivity = Activity | AsyncActivity


class _Launch(Scope):
    """One launch of an activity, which may run beside others of its name."""

    activity: AnyActivity | None = None

    @contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except SystemExit as request:
            if request.code is None or isinstance(request.code, int):
                self.finish((request.code or 0) % 256)
            else:
                print(request.code, file=sys.stderr)
                self.finish(1)
        except BinderyError as error:
            self.fail(error)
        except Exception as error:
            sys.excepthook(type(error), error, error.__traceback__)
            self.finish(1)

    def fail(self, error: BinderyError) -> None:
        super().fail(error)
        self.finish(1)

    def finish(self, exit_code: int) -> None:
        if self in _unfinished:
            super().finish(exit_code)
            _unfinished.remove(self)
            _finished.append(self)


# `on-destroy` gives only a name. It comes in the order of finishing, and then of launching.
_finished: list[_Launch] = []
_unfinished: list[_Launch] = []


class ActivityCallbacks:
    def __init__(self, make: Callable[[str], AnyActivity]) -> None:
        self._make = make

    async def on_create(self, name: str, context: manager.Context, args: list[str]) -> None:
        launch = _Launch(name, context)
        _unfinished.append(launch)
        with launch.guard():
            await self._create(launch, args)

    async def _create(self, launch: _Launch, args: list[str]) -> None:
        activity = self._make(launch.name)
        activity.context = Context(launch)
        launch.activity = activity
        try:
            await from_callback(activity.on_create(args))
        except Exception:
            # It may lack what its `on_destroy` would use. `sys.exit` is no failure, and passes by.
            launch.activity = None
            raise

    async def on_destroy(self, name: str) -> None:
        launch = next(it for it in _finished + _unfinished if it.name == name)
        (_finished if launch in _finished else _unfinished).remove(launch)
        activity, launch.activity = launch.activity, None
        if activity:
            with launch.guard():
                await from_callback(activity.on_destroy())
        launch.close()
