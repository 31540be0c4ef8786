#!/usr/bin/env python3
"""Has rustdoc describe today's libraries and each release's, as JSON.

`cargo doc` would first check every dependency again. For doctests, cargo passes those that are
already built. So this file stands in for rustdoc under `cargo test --doc`, to learn its arguments.
"""

import json
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import workspace
from releases import COMPAT, run

FOLDER = COMPAT / "api"
PACKAGE_VARIABLES = ("CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR")
DOCTEST_OPTIONS = ["--test-run-directory", "--test-args", "--crate-type"]


def is_ours(crate: str) -> bool:
    return crate.split("_")[0] == "bindery"


def write_all() -> None:
    """Writes FOLDER/PACKAGE/CRATE.json for each."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    workspace.cargo(
        "test",
        "--doc",
        "--quiet",
        failure="cannot build the libraries: run tools/compat/build.py first",
        RUSTDOC=str(Path(__file__).resolve()),
        BINDERY_API_DIR=str(FOLDER),
    )
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(write, list(FOLDER.glob("*.arguments"))))


def write(recorded: Path) -> None:
    arguments, variables = json.loads(recorded.read_text())
    arguments.remove("--test")
    crate_type = ["--crate-type=proc-macro"] if "proc-macro" in arguments else []
    for option in DOCTEST_OPTIONS:
        while option in arguments:
            at = arguments.index(option)
            del arguments[at : at + 2]
    arguments += [*crate_type, "-Zunstable-options", "--output-format=json", "--cap-lints=allow"]
    run(
        "rustdoc",
        *arguments,
        f"-o{recorded.with_suffix('')}",
        cwd=COMPAT,
        failure=f"rustdoc cannot describe {recorded.stem}",
        RUSTC_BOOTSTRAP="1",
        **variables,
    )


if __name__ == "__main__" and is_ours(sys.argv[sys.argv.index("--crate-name") + 1]):
    file = Path(os.environ["BINDERY_API_DIR"], f"{os.environ['CARGO_PKG_NAME']}.arguments")
    of_cargo = {name: it for name, it in os.environ.items() if name.startswith(PACKAGE_VARIABLES)}
    file.write_text(json.dumps([sys.argv[1:], of_cargo]))
