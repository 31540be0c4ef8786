"""A guest that runs the Python it is sent, to try the host as an ordinary program would."""

import contextlib
import functools
import io
import json
import os
import socket

# Only what is imported here is built into the component.
SCOPE: dict[str, object] = {"functools": functools, "json": json, "os": os, "socket": socket}
"".encode("idna")


class WitWorld:
    def run(self, code: str) -> str:
        printed = io.StringIO()
        try:
            with contextlib.redirect_stdout(printed):
                exec(code, SCOPE)
        except (OSError, RecursionError) as error:
            return type(error).__name__
        return printed.getvalue().strip()
