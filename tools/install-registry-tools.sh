#!/usr/bin/env bash
# Puts docker-registry, oras and cosign in $BINDERY_TOOLS/bin, unless they are on PATH already.
set -euo pipefail

tools="${BINDERY_TOOLS:?run this through ./just registry-tools}"
mkdir -p "$tools/bin"
exec >&2

need() {
    command -v "$1" >/dev/null && return
    echo "The tests of registries need $2. Put that on PATH, or install $1."
    exit 1
}

# Unpacked and not installed, since Debian's package would start a server.
if ! command -v docker-registry >/dev/null; then
    need apt-get docker-registry
    scratch="$(mktemp -d)"
    trap 'rm -rf "$scratch"' EXIT
    mkdir -p "$scratch/lists/partial"
    apt=(apt-get -qq -o "Dir::State::Lists=$scratch/lists" -o "Dir::Cache=$scratch" -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update
    (cd "$scratch" && "${apt[@]}" download docker-registry && dpkg-deb --extract docker-registry_*.deb .)
    cp "$scratch/usr/bin/docker-registry" "$tools/bin/"
fi

if ! command -v oras >/dev/null || ! command -v cosign >/dev/null; then
    need micromamba "oras and cosign 3"
    micromamba create --quiet --yes --prefix "$tools/conda" --channel conda-forge cosign=3.0.4 oras=1.2.3
    ln -sf ../conda/bin/{cosign,oras} "$tools/bin/"
fi
