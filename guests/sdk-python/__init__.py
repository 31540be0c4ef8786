"""Write Bindery services and clients in Python.

    To                                    Use
    Be a service or an activity           Service or Activity, then entry_points
    Reach a service                       Context.connect, Context.bind, Context.keep_bound
    Make an object that others can call   Object, Object.new_binder
    Hear of a death, or of time passing   Context.on_death, Context.after
    Return or catch an error              BinderyError and its subclasses
    Await, and serve others meanwhile     AsyncService, AsyncActivity, Context.spawn
    Read or write a stream                items_of, stream_of

While a two-way call waits for its answer, the callee may call this component back, so an
object's state may change across any call. Lifecycle methods and handlers never run nested.

`bindery sdk` replaces this folder, so keep your own code out of it.
"""

from . import _toolchain
from ._activity import Activity, AsyncActivity
from ._bindings import (
    Binder,
    BindFlags,
    Cause,
    ComponentName,
    Identity,
    IdentityKind,
    StartFlags,
    StartMode,
    caller_has_permission,
    calling_identity,
    my_identity,
)
from ._connection import Connected, Connection
from ._context import Context
from ._entry_points import entry_points
from ._errors import (
    BinderyError,
    Deadlock,
    DeadObject,
    Denied,
    Failed,
    Invalid,
    LimitReached,
    NotFound,
    NullBinding,
    ServiceSpecific,
    TimedOut,
    TooLarge,
    Unavailable,
    WrongInterface,
)
from ._events import DeathLink, Timer
from ._intent import Extra, Intent, query_services
from ._kept_connection import KeptConnection
from ._object import Object
from ._service import AsyncService, Service, Start
from ._streams import items_of, stream_of
from ._tasks import is_cancelled

__all__ = [
    "Activity",
    "AsyncActivity",
    "AsyncService",
    "BindFlags",
    "Binder",
    "BinderyError",
    "Cause",
    "ComponentName",
    "Connected",
    "Connection",
    "Context",
    "DeadObject",
    "Deadlock",
    "DeathLink",
    "Denied",
    "Extra",
    "Failed",
    "Identity",
    "IdentityKind",
    "Intent",
    "Invalid",
    "KeptConnection",
    "LimitReached",
    "NotFound",
    "NullBinding",
    "Object",
    "Service",
    "ServiceSpecific",
    "Start",
    "StartFlags",
    "StartMode",
    "TimedOut",
    "Timer",
    "TooLarge",
    "Unavailable",
    "WrongInterface",
    "caller_has_permission",
    "calling_identity",
    "entry_points",
    "is_cancelled",
    "items_of",
    "my_identity",
    "query_services",
    "stream_of",
]

_toolchain.adapt()
