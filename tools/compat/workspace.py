"""A cargo workspace that holds today's crates and each release's, side by side.

With today's members, lock file and profiles, cargo picks the same versions and features as in the
checkout, so it finds wasmtime and today's library already built. The releases' crates get names
of their own, so that none can overwrite one of today's or pass for it.
"""

import json
import os
import shutil
import tomllib
from pathlib import Path
from typing import Any

from releases import COMPAT, ROOT, TARGET, Release, link, run

Table = dict[str, Any]

HOST_CRATES = ["host/manager", "host/runtime", "host/cli"]


def read(folder: Path) -> Table:
    return tomllib.loads((folder / "Cargo.toml").read_text())


def inline(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return json.dumps(value)


def write(folder: Path, manifest: Table) -> None:
    text = "".join(f"{key} = {inline(value)}\n" for key, value in manifest.items())
    file = folder / "Cargo.toml"
    # Cargo would build again after any write.
    if not file.exists() or file.read_text() != text:
        folder.mkdir(parents=True, exist_ok=True)
        file.write_text(text)


def dependencies(release: Release, listed: Table) -> Table:
    """Spells out what a release's crate inherits from its workspace."""
    shared = read(release.source)["workspace"]["dependencies"]
    result = {}
    for name, own in listed.items():
        base = shared[name] if isinstance(shared[name], dict) else {"version": shared[name]}
        whole = base | own | {"features": base.get("features", []) + own.get("features", [])}
        del whole["workspace"]
        if "path" in whole:
            renamed = release.rename(name)
            whole |= {"package": renamed, "path": f"../{renamed}"}
        result[name] = whole
    return result


def add_member(release: Release, name: str, original: Path, manifest: Table) -> Path:
    """Makes a crate of links to a release's files, with a manifest of its own."""
    folder = release.source / release.rename(name)
    package = {
        "name": folder.name,
        # `bindery --version` then shows which binary it is.
        "version": f"{release.version}+{release.commit[:7]}",
        "edition": read(release.source)["workspace"]["package"]["edition"],
        "workspace": os.path.relpath(COMPAT, folder),
        "autoexamples": False,
        "autobenches": False,
        "autotests": False,
        "autobins": False,
    }
    # Nobody can mend what a newer compiler warns of.
    write(folder, {"package": package, "lints": {"rust": {"warnings": "allow"}}} | manifest)
    for file in original.iterdir():
        if file.name != "Cargo.toml" and not (folder / file.name).is_symlink():
            link(folder / file.name, file)
    return folder


def add_host(release: Release, crate: str) -> Path:
    original = release.source / crate
    old = read(original)
    name = old["package"]["name"]
    manifest: Table = {
        "features": old.get("features", {}),
        "dependencies": dependencies(release, old["dependencies"]),
    }
    if "bin" in old:
        manifest["bin"] = [it | {"name": release.rename(it["name"])} for it in old["bin"]]
    else:
        manifest["lib"] = {"name": name.replace("-", "_")}
    return add_member(release, name, original, manifest)


def add_embedders(release: Release) -> Path:
    """The release's examples and its tests of embedding, as users of today's library."""
    original = release.source / "tests"
    needs = dependencies(release, read(original)["dev-dependencies"])
    needs["bindery"] = {"workspace": True, "features": needs["bindery"]["features"]}
    main = original / "host/only_embedding.rs"
    if not main.exists():
        main.write_text("mod embedding;\nmod support;\n")
    manifest = {
        "test": [{"name": release.rename("host"), "path": str(main)}],
        "example": [
            {"name": release.rename(file.stem), "path": str(file)} for file in examples(release)
        ],
        "dev-dependencies": needs,
    }
    return add_member(release, "bindery-tests", original, manifest)


def examples(release: Release) -> list[Path]:
    return sorted((release.source / "host/runtime/examples").glob("*.rs"))


def lay_out(releases: list[Release]) -> None:
    manifest = read(ROOT)
    members = manifest["workspace"]["members"]
    for top in {Path(member).parts[0] for member in members}:
        link(COMPAT / top, ROOT / top)
    for release in releases:
        added = [add_host(release, crate) for crate in HOST_CRATES] + [add_embedders(release)]
        # They are built once, so an incremental build would only be slower.
        manifest["profile"]["dev"]["package"] |= {it.name: {"incremental": False} for it in added}
        members += [str(folder.relative_to(COMPAT)) for folder in added]
    write(COMPAT, manifest)
    shutil.copyfile(ROOT / "Cargo.lock", COMPAT / "Cargo.lock")


def cargo(*arguments: str, failure: str, **variables: str) -> str:
    """Shares the checkout's intermediate files, and puts finished ones in a folder apart."""
    folders = {"CARGO_BUILD_BUILD_DIR": str(TARGET), "CARGO_TARGET_DIR": str(COMPAT / "target")}
    return run(
        "cargo", *arguments, "--workspace", cwd=COMPAT, failure=failure, **folders, **variables
    )
