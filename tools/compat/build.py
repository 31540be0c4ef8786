#!/usr/bin/env python3
"""Builds what the tests in tests/host/compat need of each release, in target/compat/VERSION.

source/       The release's files, with its Rust guests built in place
released/     Its `bindery` command
embedders/    Its examples and its tests of embedding, linked with today's library
"""

import json
import os
import shutil
from pathlib import Path

import workspace
from releases import ROOT, TARGET, Release, link, releases, run


def build_guests(release: Release) -> None:
    stamp = release.folder / "guests-built"
    if stamp.exists():
        return
    # Only the macros are shared. Components have no hash in their names, so in a shared folder
    # the release's would overwrite today's.
    shared = Path(os.environ.get("BINDERY_GUEST_TARGET_DIR", ROOT / "guests/target")) / "release"
    shared.mkdir(parents=True, exist_ok=True)
    target = release.folder / "guests-target"
    link(target / "release", shared)
    rustc = run("tools/guest-rustc.sh", cwd=ROOT, failure="there is no rustc for guests").strip()
    run(
        "tools/build-guests.sh",
        cwd=release.source,
        failure=f"cannot build the guests of release {release.version}",
        RUSTC=rustc,
        BINDERY_GUEST_TARGET_DIR=str(target),
    )
    shutil.rmtree(target)
    stamp.touch()


def build_programs(release: Release) -> None:
    """Lays them out as in a target folder, which is how the release's tests find one another."""
    command, tests = release.rename("bindery"), release.rename("host")
    places = {command: "released/bindery", tests: "embedders/deps/host"}
    arguments = ["build", "--message-format=json-render-diagnostics"]
    arguments += [f"--bin={command}", f"--test={tests}"]
    for example in workspace.examples(release):
        name = release.rename(example.stem)
        places[name] = f"embedders/examples/{example.stem}"
        arguments.append(f"--example={name}")

    # A failed build must not leave the programs of an earlier one to be tested.
    for place in places.values():
        (release.folder / place).unlink(missing_ok=True)
    failure = (
        f"code from release {release.version} does not compile: if it is a test or an example, "
        "put back what the API of `bindery` has lost"
    )
    for line in workspace.cargo(*arguments, failure=failure).splitlines():
        message = json.loads(line)
        if message.get("executable") and message["target"]["name"] in places:
            program = release.folder / places[message["target"]["name"]]
            program.parent.mkdir(parents=True, exist_ok=True)
            # A program that is run through a symbolic link sees the path of its target.
            program.hardlink_to(message["executable"])
    link(release.folder / "embedders/bindery", TARGET / "debug/bindery")
    (TARGET / "test-code-cache").mkdir(mode=0o700, exist_ok=True)
    link(release.folder / "test-code-cache", TARGET / "test-code-cache")


if __name__ == "__main__":
    for release in releases():
        release.extract()
        build_guests(release)
    workspace.lay_out(releases())
    for release in releases():
        build_programs(release)
