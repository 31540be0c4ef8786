"""A client."""

from bindery_sdk import Activity, entry_points


class Main(Activity):
    def on_create(self, args: list[str]) -> None:
        print(f"hello {args[0] if args else 'world'}")
        self.context.finish()


entry_points(activity=Main)
