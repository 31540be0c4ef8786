"""A client that stays with a relay through its installs, deaths and updates.

Its arguments are the relay's package, and for how many seconds to watch.
"""

from wit_world.imports import relay

from bindery_sdk import Activity, Binder, Failed, Object


class Printer(Object, interface="example:relay/listener"):
    """Wants only notices, so it leaves out `language`."""

    def on_notice(self, text: str) -> None:
        print(f"notice: {text}")

    def __del__(self) -> None:
        print("the listener is freed")


class Watch(Activity):
    def on_create(self, args: list[str]) -> None:
        package, seconds = args
        self.context.keep_bound(f"{package}/relay", self.set_up)
        self.context.after(float(seconds), self.context.finish)

    def set_up(self, service: Binder) -> None:
        self.context.on_death(service, lambda: print("the relay died"))
        printer = Printer().new_binder()
        relay.notify(service, printer, "ping")
        try:
            print(f"greet: {relay.greet(service, printer)}")
        except Failed as error:
            print(f"greet: {error}")
