"""What the transcripts need to show how the SDK takes errors and mistakes."""

import sys

from bindery_sdk import Activity, Binder, BindFlags, Context, DeadObject, Intent, Service


class Empty(Service):
    def on_bind(self, intent: Intent) -> None:
        return None


class Scene(Activity):
    """Plays the scene that its first argument names, on the service that its second does."""

    def on_create(self, args: list[str]) -> None:
        scene, service = args
        getattr(self, scene)(service)

    def on_destroy(self) -> None:
        print("destroyed")

    def keep(self, service: str) -> None:
        def set_up(binder: Binder) -> None:
            raise DeadObject("another object has died")

        self.context.keep_bound(service, set_up)

    def flags(self, service: str) -> None:
        self.context.bind(service, flags=BindFlags.IMPORTANT, passive=True)
        self.context.bind(service, flags=BindFlags.IMPORTANT)
        self.context.keep_bound(service, flags=BindFlags.IMPORTANT)
        self.context.connect(service, flags=BindFlags.IMPORTANT)
        self.context.finish()

    def linger(self, service: str) -> None:
        """Exits at once, and goes on using its context."""
        application = Context.application()
        binder = application.connect(service).binder

        def later() -> None:
            self.context.after(0.1, lambda: print("a timer outlived its activity"))
            self.context.on_death(binder, lambda: print("a link outlived its activity"))
            print("the process lives on")

        application.after(0.1, later)
        sys.exit(0)
