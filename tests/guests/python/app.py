"""A guest that runs the Python it is sent, to try the host as an ordinary program would."""

import contextlib
import functools
import io
import json
import os
import socket
import tempfile

import poll_loop  # type: ignore[import-not-found]

# Only what is imported here is built into the component.
SCOPE: dict[str, object] = {
    module.__name__: module for module in (functools, json, os, poll_loop, socket, tempfile)
}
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
