#!/usr/bin/env bash
# Builds the Rust guests under a folder (by default, all of them) with one run of cargo.
#
#     build-guests.sh [FOLDER]
#
# Each component is named after its crate's folder, and lands beside the
# bindery.toml that is in that folder or its parent.
set -euo pipefail

root="$(cd "$(dirname "$0")/.." && pwd -P)"
under="$(cd "${1:-$root}" && pwd -P)"
target="${BINDERY_GUEST_TARGET_DIR:-$root/guests/target}"
RUSTC="${RUSTC:-$("$root/tools/guest-rustc.sh")}"
export RUSTC
cd "$root/guests"

members="$(cargo tree --locked --workspace --depth 0 --prefix none | sed -n 's/^\([^ ]*\) [^ ]* (\(.*\))$/\1 \2/p')"
crates=()
components=()
while read -r crate folder; do
    [[ "$folder/" == "$under"/* ]] || continue
    for package in "$folder" "$(dirname "$folder")"; do
        if [ -e "$package/bindery.toml" ]; then
            crates+=("$crate")
            components+=("$package/$(basename "$folder").wasm")
            break
        fi
    done
done <<<"$members"

if [ ${#crates[@]} -eq 0 ]; then
    echo "no Rust guest is under $under: add its crate to guests/Cargo.toml" >&2
    exit 1
fi

cargo build --locked --release --target wasm32-wasip2 --target-dir "$target" "${crates[@]/#/--package=}"

for i in "${!crates[@]}"; do
    # Cargo keeps the dashes in a command's name, but not in a library's.
    built="$target/wasm32-wasip2/release/${crates[i]}.wasm"
    [ -e "$built" ] || built="$target/wasm32-wasip2/release/${crates[i]//-/_}.wasm"
    cmp -s "$built" "${components[i]}" || cp "$built" "${components[i]}"
done
