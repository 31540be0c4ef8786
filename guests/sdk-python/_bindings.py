"""The generated bindings of `bindery:os`, under names that do not depend on the user's WIT."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

_INCOMPLETE_WORLD = """the SDK needs these lines in the world `app`:
    include bindery:os/bound-service@0.1.0;
    include bindery:os/client@0.1.0;
    export bindery:os/events@0.1.0;
or, for callbacks that can await, this one:
    include bindery:os/async-app@0.1.0;"""


def find_optional(side: str, interface: str) -> ModuleType | None:
    # When two packages have an interface of one name, each module is named after its package too.
    if find_spec(f"wit_world.{side}"):
        for name in (f"wit_world.{side}.bindery_os_{interface}", f"wit_world.{side}.{interface}"):
            if find_spec(name):
                return import_module(name)
    return None


has_async_callbacks = find_optional("exports", "async_service_connection") is not None


def _find(side: str, interface: str) -> ModuleType:
    prefix = "async_" if has_async_callbacks and side == "exports" else ""
    if found := find_optional(side, prefix + interface):
        return found
    raise ImportError(_INCOMPLETE_WORLD)


if TYPE_CHECKING:
    from wit_world.exports import activity as activity
    from wit_world.exports import events as events
    from wit_world.exports import service as service
    from wit_world.exports import service_connection as service_connection
    from wit_world.imports import intents as intents
    from wit_world.imports import ipc as ipc
    from wit_world.imports import manager as manager
else:
    activity = _find("exports", "activity")
    events = _find("exports", "events")
    service = _find("exports", "service")
    service_connection = _find("exports", "service_connection")
    intents = _find("imports", "intents")
    ipc = _find("imports", "ipc")
    manager = _find("imports", "manager")

Binder = ipc.Binder
BindFlags = manager.BindFlags
Cause = service_connection.Cause
ComponentName = intents.ComponentName
Identity = ipc.Identity
IdentityKind = ipc.IdentityKind
StartFlags = service.StartFlags
StartMode = service.StartMode
caller_has_permission = ipc.caller_has_permission
calling_identity = ipc.calling_identity
my_identity = ipc.my_identity
