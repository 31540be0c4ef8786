"""A service and its client."""

from wit_world.imports import compute

from bindery_sdk import Activity, Failed, Service, entry_points


class Calculator(Service, interface="example:calc/compute"):
    """The service. Each function of its interface is a method."""

    def add(self, a: int, b: int) -> int:
        if not -(2**31) <= a + b < 2**31:
            raise Failed("the sum is out of range")
        return a + b


class Main(Activity):
    """The client."""

    def on_create(self, args: list[str]) -> None:
        with self.context.connect("compute") as service:
            print(f"add(1, 1) = {compute.add(service, 1, 1)}")
        self.context.finish()


entry_points(service=Calculator, activity=Main)
