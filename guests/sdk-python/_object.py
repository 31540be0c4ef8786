"""The Python objects behind this component's binders."""

from itertools import count
from typing import ClassVar, Self

from ._bindings import Binder

_cookies = count(1)
_objects: dict[int, "Object"] = {}


class Object:
    """Something that other processes can call, through a binder interface that the world exports.

        class Printer(Object, interface="example:news/listener"):
            def on_item(self, item: str) -> None:
                print(item)

    Each function is a method, with `self` in place of the first binder. One that is left out gives
    its caller `failed`. An object with no interface has no functions, and serves as a token.
    """

    _interface: ClassVar[str] = ""

    def __init_subclass__(cls, interface: str | None = None, **options: object) -> None:
        super().__init_subclass__(**options)
        if interface is not None:
            cls._interface = interface

    def new_binder(self) -> Binder:
        """Makes a binder, which keeps this object alive until no process refers to it.

        Two binders made for one object are not equal. So keep the binder if a service must
        recognise it later, but not in this object, which would then never be freed.
        """
        cookie = next(_cookies)
        _objects[cookie] = self
        return Binder(self._interface, cookie)

    @classmethod
    def behind(cls, binder: Binder) -> Self | None:
        """The object behind a binder, if this component made it and it is of this class."""
        found = _objects.get(binder.cookie() or 0)
        return found if isinstance(found, cls) else None


def release(cookie: int) -> None:
    _objects.pop(cookie, None)
