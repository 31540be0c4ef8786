"""A started service, which prints each start's extra `text` a second later."""

from bindery_sdk import Service, Start, StartMode


class Reminder(Service):
    def on_start_command(self, start: Start) -> StartMode:
        self.context.after(1, lambda: self.remind(start))
        return StartMode.REDELIVER_INTENT

    def remind(self, start: Start) -> None:
        if start.intent:
            print(f"reminder: {start.intent.extras.get('text')!s}")
        self.context.stop_self(start.id)
