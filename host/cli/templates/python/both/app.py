"""A service and its client. Each class implements the exported interface of its name."""

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import compute
from wit_world.imports.intents import ComponentName, Intent
from wit_world.imports.ipc import Binder, RemoteError_Failed
from wit_world.imports.manager import BindFlags, BindOptions, Context

CONNECTION = 1
TIMEOUT_MS = 30_000


class Compute(exports.Compute):
    """The service."""

    def add(self, target: Binder, a: int, b: int) -> int:
        if not -(2**31) <= a + b < 2**31:
            raise Err(RemoteError_Failed("the sum is out of range"))
        return a + b


class Activity(exports.Activity):
    """The client."""

    def on_create(self, name: str, context: Context, args: list[str]) -> None:
        intent = Intent(
            component=ComponentName(context.name().package_name, "compute"),
            package_name=None,
            action=None,
            data=None,
            mime_type=None,
            categories=[],
            extras=[],
            user=None,
        )
        options = BindOptions(BindFlags.AUTO_CREATE, instance=None)
        with context.connect(intent, CONNECTION, options, TIMEOUT_MS) as service:
            print(f"add(1, 1) = {compute.add(service, 1, 1)}")
        context.unbind_service(CONNECTION)
        context.finish(0)

    def on_destroy(self, name: str) -> None:
        pass
