"""The cases of `remote-error` and `manager-error`, as exceptions."""

from typing import Any, ClassVar

from ._bindings import ipc, manager


class BinderyError(Exception):
    """Why a call or a request failed. It prints as `KIND: MESSAGE`.

    A method that lets one out returns it to its caller.
    """

    kind: ClassVar[str] = "failed"
    message: str = "no reason was given"

    def __init__(self, message: str | None = None) -> None:
        if message is not None:
            self.message = message

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"

    def to_wit(self) -> ipc.RemoteError:
        """The `remote-error` for a caller. A callee can give only three, so most are `failed`."""
        return ipc.RemoteError_Failed(str(self))


class DeadObject(BinderyError):
    """The call may or may not have run."""

    kind = "dead-object"
    message = "the object's process is gone"


class TimedOut(BinderyError):
    """A call or a `connect` ran out of time. The call may or may not have run."""

    kind = "timed-out"
    message = "no answer came in time"


class Deadlock(BinderyError):
    """The call would have completed a cycle of waiting processes."""

    kind = "deadlock"
    message = "the callee is waiting for the caller"


class TooLarge(BinderyError):
    """The arguments, the result or the nesting of calls passed a limit."""

    kind = "too-large"


class Unavailable(BinderyError):
    """The object cannot be reached now, or the service cannot run now."""

    kind = "unavailable"


class WrongInterface(BinderyError):
    """The object does not have this function, or has it with other types."""

    kind = "wrong-interface"


class Denied(BinderyError):
    """The host or the callee does not allow it."""

    kind = "denied"

    def to_wit(self) -> ipc.RemoteError:
        return ipc.RemoteError_Denied(self.message)


class Failed(BinderyError):
    """A failure that has no kind of its own."""

    def to_wit(self) -> ipc.RemoteError:
        return ipc.RemoteError_Failed(self.message)


class ServiceSpecific(BinderyError):
    """An error of the service's own, which reaches the caller unchanged."""

    kind = "service-specific"

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code

    def __str__(self) -> str:
        return f"{super().__str__()} (code {self.code})"

    def to_wit(self) -> ipc.RemoteError:
        return ipc.RemoteError_ServiceSpecific(ipc.ServiceError(self.code, self.message))


class NotFound(BinderyError):
    """No service matches the intent."""

    kind = "not-found"


class Invalid(BinderyError):
    """The request makes no sense."""

    kind = "invalid"


class LimitReached(BinderyError):
    """The request would pass one of the operator's limits."""

    kind = "limit-reached"


class NullBinding(BinderyError):
    """The service's `on-bind` answered none."""

    kind = "null-binding"
    message = "the service gave no binder"


_EXCEPTIONS: dict[type, type[BinderyError]] = {
    ipc.RemoteError_DeadObject: DeadObject,
    ipc.RemoteError_TimedOut: TimedOut,
    ipc.RemoteError_Deadlock: Deadlock,
    ipc.RemoteError_TooLarge: TooLarge,
    ipc.RemoteError_Unavailable: Unavailable,
    ipc.RemoteError_WrongInterface: WrongInterface,
    ipc.RemoteError_Denied: Denied,
    ipc.RemoteError_Failed: Failed,
    manager.ManagerError_NotFound: NotFound,
    manager.ManagerError_Denied: Denied,
    manager.ManagerError_Invalid: Invalid,
    manager.ManagerError_LimitReached: LimitReached,
    manager.ManagerError_Unavailable: Unavailable,
    manager.ManagerError_TimedOut: TimedOut,
    manager.ManagerError_NullBinding: NullBinding,
    manager.ManagerError_Failed: Failed,
}


def raise_if_ours(case: Any) -> None:
    """Raises a `remote-error` or a `manager-error`. Other error types stay `Err`."""
    if isinstance(case, ipc.RemoteError_ServiceSpecific):
        raise ServiceSpecific(case.value.code, case.value.message)
    if exception := _EXCEPTIONS.get(type(case)):
        raise exception(getattr(case, "value", None))
