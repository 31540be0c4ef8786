#!/usr/bin/env bash
# Runs clippy on each package that `bindery new --lang rust` writes.
#
#     lint-rust-template.sh BINDERY
set -euo pipefail

scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
for part in "" --service --client; do
    rm -rf "$scratch/calc"
    "$1" new --lang rust $part "$scratch/calc" >/dev/null 2>&1
    (
        cd "$scratch/calc"
        cargo fmt --all --check
        cargo clippy --release --all-targets --target-dir "$BINDERY_GUEST_TARGET_DIR" -- -D warnings
    )
done
