"""What the SDK knows of the insides of componentize-py 0.25, apart from its event loop."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

import componentize_py_runtime
from componentize_py_types import Err

from . import _event_loop
from ._bindings import Binder, Cause
from ._errors import raise_if_ours

_WITHOUT_BINDERS = frozenset((bool, int, float, str, bytes))


def adapt() -> None:
    """Makes the generated bindings, the user's included, behave as Python's own values do."""
    _wrap_imports(componentize_py_runtime)
    _event_loop.adapt()
    _keep_given_binders(Binder)
    _compare_by_object(Binder)
    _print_as_in_wit(Cause)


def _wrap_imports(runtime: Any) -> None:
    """Every imported function goes through `call_import`, which it looks up at each call."""
    call_import = runtime.call_import

    def call(index: int, arguments: list[object]) -> object:
        # One handle cannot be both lent and given in a call, as when an object is sent to itself.
        if any(type(it) not in _WITHOUT_BINDERS for it in arguments[1:]):
            arguments = [it.share() if isinstance(it, Binder) else it for it in arguments]
        result = call_import(index, arguments)
        if type(result) is Err:
            raise_if_ours(result.value)
            # This is also how the runtime says that an async call has begun.
            if type(result.value) is tuple:
                _event_loop.lent[:] = arguments
        return result

    runtime.call_import = call


def _keep_given_binders(binder: Any) -> None:
    """Leaves a binder usable after it was passed as an owned value, at any depth.

    To give a binder away, the runtime reads its `handle` and then deletes that attribute. At that
    moment the binder takes the handle of a spare reference, which lives as long as it does.
    """
    release = binder.__exit__

    def give(self: Any, name: str) -> None:
        if name != "handle":
            return object.__delattr__(self, name)
        spare = self.share()
        getattr(self, "spare", self).finalizer.detach()
        self.handle, self.spare = spare.handle, spare

    def leave(self: Any, *exception: object) -> None:
        release(getattr(self, "spare", self), *exception)
        self.handle = None

    binder.__delattr__ = give
    binder.__exit__ = leave


def _compare_by_object(binder: Any) -> None:
    binder.__eq__ = lambda self, other: isinstance(other, binder) and self.id() == other.id()
    binder.__hash__ = lambda self: hash(self.id())


def _print_as_in_wit(enum: Any) -> None:
    enum.__str__ = lambda self: self.name.lower().replace("_", "-")


def class_name(interface: ModuleType) -> str:
    """The name of the class that implements an exported interface."""
    return interface.__name__.rpartition(".")[2].title().replace("_", "")


def error_type(function: Callable[..., object]) -> str | None:
    """The Python name of a generated function's error type, which only its docstring gives."""
    found = re.search(r"Raises: `[\w.]*Err\((.*)\)`\s*$", function.__doc__ or "")
    return found[1].rpartition(".")[2] if found else None


def implementation(protocol: type, methods: Mapping[str, object]) -> object:
    """Has these methods, and those that the build gives `protocol` to start the async ones."""
    result = SimpleNamespace(**methods)
    for name, start in vars(protocol).items():
        if name.startswith("_async_start_"):
            setattr(result, name, partial(_start_async, start, result))
    return result


def _start_async(start: Callable[..., int], *arguments: object) -> int:
    return start(*(_owned(it) if isinstance(it, Binder) else it for it in arguments))


def _owned(binder: Any) -> Any:
    """The runtime ends an async call's borrows only after it has returned, which traps.

    So the borrow ends now. A new reference takes the number that it frees, for the runtime to drop.
    """
    kept = binder.share()
    binder.__exit__(None, None, None)
    binder.spare = kept.share()
    binder.handle = binder.spare.handle
    return kept


def offer(app: ModuleType, makers: Mapping[str, Callable[[], object]]) -> None:
    """Makes the build find each maker as the class of its name in `app`.

    Properties of the module's class win over its globals, which they leave alone. So the author
    may import `Service`, or call a class `Listener`, though the build looks for those names.
    """

    def constant(maker: Callable[[], object]) -> property:
        return property(lambda _: maker)

    properties = {name: constant(maker) for name, maker in makers.items()}
    app.__class__ = type("App", (ModuleType,), properties)


def withdraw(app: ModuleType) -> None:
    """Undoes `offer`, once the build has found what it needs."""
    app.__class__ = ModuleType
