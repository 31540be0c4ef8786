#!/usr/bin/env python3
"""Checks that the crate `bindery` still has all that each release documented. Run build.py first.

Each side's API becomes a table of facts, and today's must hold every fact of a release's.
Signatures must stay as they were: a more general one can break a caller's type inference.
"""

import json
import sys
from collections.abc import Callable
from typing import Any

import rustdoc_json
from releases import releases

Item = dict[str, Any]
Facts = dict[str, object]

# The compiler implements these, and stable Rust cannot name them.
UNSTABLE_TRAITS = {"Freeze", "UnsafeUnpin", "StructuralPartialEq", "TrivialClone"}


def api_of(package_name: Callable[[str], str]) -> Facts:
    """`package_name` says what a package of the workspace is called on this side."""
    crate = Crate("bindery", package_name, {})
    crate.add("bindery", crate.root)
    return crate.facts


class Crate:
    """Adds the facts about one crate's items to a table."""

    def __init__(self, name: str, package_name: Callable[[str], str], facts: Facts) -> None:
        folder = rustdoc_json.FOLDER / package_name(name.replace("_", "-"))
        crate = json.loads((folder / f"{name}.json").read_text())
        self.index: dict[str, Item] = crate["index"]
        self.paths: dict[str, Item] = crate["paths"]
        self.root = self.index[str(crate["root"])]
        self.package_name = package_name
        self.facts = facts

    def items(self, ids: list[int | None]) -> list[Item]:
        """Private and hidden items are not in the index."""
        return [self.index[str(it)] for it in ids if str(it) in self.index]

    def plain(self, value: Any) -> Any:
        """Leaves out what may change freely: ids, private modules and the names of parameters."""
        if isinstance(value, list):
            return [self.plain(it) for it in value]
        if not isinstance(value, dict):
            return value
        if "id" in value and "path" in value:
            path = self.paths.get(str(value["id"]), {}).get("path") or [value["path"]]
            # Types move between the standard library's crates, and between ours.
            crate = "std" if path[0] in ("core", "alloc") else path[0]
            crate = "bindery" if rustdoc_json.is_ours(crate) else crate
            return {"path": f"{crate}::{path[-1]}", "args": self.plain(value["args"])}
        if "is_c_variadic" in value:
            value = value | {"inputs": [kind for _, kind in value["inputs"]]}
        return {key: self.plain(it) for key, it in value.items()}

    def add(self, name: str, item: Item) -> None:
        [(kind, inner)] = item["inner"].items()
        if kind == "module":
            self.add_children(name, inner["items"])
        elif kind in ("struct", "enum", "variant"):
            self.add_type(name, item, kind, inner)
        elif kind == "trait":
            required = [it["name"] for it in self.items(inner["items"]) if is_required(it)]
            shape = [inner[key] for key in ("generics", "bounds", "is_dyn_compatible")]
            self.facts[name] = [self.plain(shape), sorted(required)]
            self.add_children(name, inner["items"])
        elif kind == "function":
            if inner["header"]["is_const"]:
                self.facts[f"{name} being const"] = True
            header = inner["header"] | {"is_const": None}
            self.facts[name] = self.plain([inner["sig"], inner["generics"], header])
        elif kind in ("constant", "assoc_const", "static"):
            self.facts[name] = self.plain(inner["type"])
        else:
            self.facts[name] = self.plain(inner)

    def add_children(self, parent: str, ids: list[int | None]) -> None:
        for child in self.items(ids):
            use = child["inner"].get("use")
            if use is None:
                self.add(f"{parent}::{child['name']}", child)
            elif targets := self.items([use["id"]]):
                self.add(parent if use["is_glob"] else f"{parent}::{use['name']}", targets[0])
            else:
                self.add_from_other_crate(f"{parent}::{use['name']}", use)

    def add_from_other_crate(self, name: str, use: Item) -> None:
        path = self.paths.get(str(use["id"]), {}).get("path", [""])
        if not rustdoc_json.is_ours(path[0]):
            self.facts[name] = use["source"]
            return
        other = Crate(path[0], self.package_name, self.facts)
        ids = [int(key) for key, it in other.paths.items() if it["path"] == path]
        other.add(name, other.items([*ids])[0])

    def add_type(self, name: str, item: Item, kind: str, inner: Item) -> None:
        form, members, has_private = members_of(inner)
        self.facts[name] = [kind, form, self.plain(inner.get("generics"))]
        self.add_children(name, members)
        if not has_private and "non_exhaustive" not in str(item["attrs"]):
            # Users may build or match the whole of it, so even a new member breaks them.
            names = sorted(it["name"] for it in self.items(members))
            self.facts[f"the exhaustive list of the members of {name}"] = names
        for block in self.items(inner.get("impls", [])):
            self.add_impl(name, block["inner"]["impl"])

    def add_impl(self, name: str, block: Item) -> None:
        if block["trait"] is None:
            self.add_children(name, block["items"])
        elif not (block["blanket_impl"] or block["is_negative"]):
            trait = self.plain(block["trait"])
            if trait["path"].split("::")[-1] not in UNSTABLE_TRAITS:
                types = [it for it in self.items(block["items"]) if "assoc_type" in it["inner"]]
                heading = f"impl {brief(trait)} for {brief(self.plain(block['for']))}"
                self.facts[heading] = self.plain([block["generics"], [it["inner"] for it in types]])


def members_of(inner: Item) -> tuple[str, list[int | None], bool]:
    """The form of a struct, enum or variant, its members, and whether some are private."""
    if "variants" in inner:
        return "enum", inner["variants"], inner["has_stripped_variants"]
    if isinstance(inner["kind"], str):
        return "unit", [], False
    [(form, fields)] = inner["kind"].items()
    if form == "tuple":
        # A tuple with only private fields shows nothing of its form.
        is_opaque = bool(fields) and all(it is None for it in fields)
        return "named" if is_opaque else "tuple", fields, None in fields
    return "named", fields["fields"], fields["has_stripped_fields"]


def is_required(item: Item) -> bool:
    [(kind, inner)] = item["inner"].items()
    return not inner[{"function": "has_body", "assoc_const": "value"}.get(kind, "type")]


def brief(value: Any) -> str:
    """The names in a type, in order."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return " ".join(filter(None, map(brief, value)))
    return value if isinstance(value, str) else ""


def main() -> None:
    rustdoc_json.write_all()
    today = api_of(lambda package: package)
    breaks = []
    for release in releases():
        facts = api_of(release.rename)
        if "bindery::Host::bind" not in facts:
            sys.exit("rustdoc's JSON has changed its format: bring check_api.py up to date")
        print(f"comparing {len(facts)} facts of the API of release {release.version}")
        for name, fact in facts.items():
            if today.get(name) != fact:
                how = "has changed" if name in today else "is gone"
                breaks.append(f"{name} {how} since {release.version}")
    if breaks:
        sys.exit("\n".join([*breaks, "Put each back as it was, and add what is new beside it."]))


if __name__ == "__main__":
    main()
