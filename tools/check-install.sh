#!/usr/bin/env bash
# Installs the CLI from git and from its packaged crates, and uses each binary outside the checkout.
set -euo pipefail

root="$(cd "$(dirname "$0")/.." && pwd -P)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
# Both installs share their dependencies' build.
target="${CARGO_TARGET_DIR:-$root/target}"
unset CARGO_TARGET_DIR
guest_rustc="$("$root/tools/guest-rustc.sh")"

expect() {
    local expected="$1" got
    got="$("${@:2}")"
    [ "$got" = "$expected" ] || { echo "\`${*:2}\` gave \`$got\`, not \`$expected\`" >&2 && exit 1; }
}

use() (
    export PATH="$scratch/$1/bin:$PATH" RUSTC="$guest_rustc" CARGO_TARGET_DIR="$scratch/guests"
    export BINDERY_STATE="$scratch/$1/state" BINDERY_CACHE="$scratch/$1/cache"
    cd "$scratch/$1"
    bindery new --lang rust calc
    bindery build calc
    expect "add(1, 1) = 2" bindery run calc
    expect 5 bindery call --load calc com.example.calc/compute 'add(2, 3)'
    bindery test calc
    echo "installed from $1: ok"
)

crates=(bindery-macros bindery-manager bindery-parcel bindery-wire bindery bindery-cli)
# Otherwise cargo would take the checkout's own build for that of the clone.
cargo clean --release --manifest-path "$root/Cargo.toml" --target-dir "$target" "${crates[@]/#/--package=}"

cd "$scratch"
cargo install --locked --git "file://$root" --rev "$(git -C "$root" rev-parse HEAD)" \
    --root git --target-dir "$target" bindery-cli
use git

cargo package --locked --no-verify --manifest-path "$root/Cargo.toml" --target-dir packaged "${crates[@]/#/--package=}"
for crate in "${crates[@]}"; do
    mkdir "$crate"
    tar -xzf packaged/package/"$crate"-[0-9]*.crate -C "$crate" --strip-components 1
done
# The libraries come from their crates too, in place of a registry.
patches=()
for crate in bindery-macros bindery-manager bindery-parcel bindery-wire bindery; do
    patches+=(--config "patch.crates-io.$crate.path='$scratch/$crate'")
done
cargo update --manifest-path bindery-cli/Cargo.toml --workspace "${patches[@]}"
cargo install --locked --path bindery-cli --root crates --target-dir "$target" "${patches[@]}"
use crates
