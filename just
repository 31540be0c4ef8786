#!/usr/bin/env bash
# Runs the justfile with the pinned `just`, which it fetches the first time.
set -euo pipefail

root="$(cd "$(dirname "$0")" && pwd)"
venv="${BINDERY_TOOLS:-$root/.tools}/venv"
if [ ! -x "$venv/bin/just" ]; then
    python3 -m venv "$venv"
    "$venv/bin/pip" install -q --disable-pip-version-check -c "$root/tools/requirements.txt" rust-just
fi
exec "$venv/bin/just" --justfile "$root/justfile" "$@"
