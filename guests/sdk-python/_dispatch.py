"""Passes each call of the user's exported interfaces to a method of the right object."""

import sys
from collections.abc import Callable
from inspect import get_annotations, iscoroutinefunction, isfunction
from types import AsyncGeneratorType, CoroutineType

from componentize_py_types import Err

from . import _service
from ._activity import AnyActivity
from ._bindings import Binder
from ._errors import BinderyError, Failed
from ._object import Object
from ._tasks import resolved
from ._toolchain import error_type, implementation

Function = Callable[..., object]


def dispatcher(protocol: type, own: object) -> object:
    """Implements a generated protocol. `own` is whatever has its name in the author's module."""
    functions = {
        name: function
        for name, function in vars(protocol).items()
        if isfunction(function) and not name.startswith("_")
    }
    route: Callable[[str, Function], Function]
    if isinstance(own, type) and protocol in own.__mro__ and not issubclass(own, Object):
        route = _to_instance(own())
    elif all(map(_takes_binder_first, functions.values())):
        route = _to_object
    else:
        route = _to_service
    return implementation(
        protocol, {name: _answering(name, it, route(name, it)) for name, it in functions.items()}
    )


def _takes_binder_first(function: Function) -> bool:
    parameters = (kind for name, kind in get_annotations(function).items() if name != "return")
    return next(parameters, None) is Binder


def _returns_nothing(function: Function) -> bool:
    return error_type(function) is None and get_annotations(function)["return"] is None


def _to_instance(instance: object) -> Callable[[str, Function], Function]:
    return lambda name, _: getattr(instance, name)


def _to_object(name: str, function: Function) -> Function:
    is_one_way = _returns_nothing(function)

    def call(target: Binder, *arguments: object) -> object:
        receiver = Object.behind(target)
        if receiver is None:
            raise Failed(f"`{name}` was called on a binder that `new_binder` did not make")
        method = getattr(receiver, name, None)
        if not callable(method):
            raise Failed(f"{type(receiver).__name__} has no method `{name}`")
        if is_one_way and isinstance(receiver, AnyActivity):
            receiver.context._scope.run(method, *_kept(arguments))
            return None
        return method(*_kept(arguments))

    return call


def _to_service(name: str, function: Function) -> Function:
    """A plain function does not say which service was meant, so the oldest that has it answers."""

    def call(*arguments: object) -> object:
        for service in _service.running.values():
            if callable(method := getattr(service, name, None)):
                return method(*_kept(arguments))
        raise Failed(f"no running service has a method `{name}`")

    return call


def _kept(arguments: tuple[object, ...]) -> list[object]:
    """A borrowed binder ends with the call, so methods get references that they may keep."""
    return [it.share() if isinstance(it, Binder) else it for it in arguments]


def _checked(name: str, result: object) -> object:
    if isinstance(result, CoroutineType):
        raise TypeError(f"`{name}` is an `async def`, so make it an `async func` in the WIT")
    if isinstance(result, AsyncGeneratorType):
        raise TypeError(f"`{name}` returned a generator; give that to `stream_of`")
    return result


def _answering(name: str, function: Function, call: Function) -> Function:
    """Turns a `BinderyError` into whatever the function's type can say."""
    error_name = error_type(function) or ""
    returns_nothing = _returns_nothing(function)

    def answer_with(error: BinderyError) -> None:
        if error_name == "RemoteError":
            raise Err(error.to_wit()) from None
        if error_name == "str":
            raise Err(str(error)) from None
        if not returns_nothing:
            raise error
        print(f"{name}: {error}", file=sys.stderr)

    def answer(*arguments: object) -> object:
        try:
            return _checked(name, call(*arguments))
        except BinderyError as error:
            answer_with(error)
            return None

    async def await_answer(*arguments: object) -> object:
        try:
            return _checked(name, await resolved(call(*arguments)))
        except BinderyError as error:
            answer_with(error)
            return None

    return await_answer if iscoroutinefunction(function) else answer
