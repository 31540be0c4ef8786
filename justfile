set shell := ["bash", "-euo", "pipefail", "-c"]

# Checkouts can share one install of the tools, and one build of the Rust guests' dependencies.
export BINDERY_TOOLS := env("BINDERY_TOOLS", justfile_directory() / ".tools")
export BINDERY_GUEST_TARGET_DIR := env("BINDERY_GUEST_TARGET_DIR", justfile_directory() / "guests/target")

venv := BINDERY_TOOLS / "venv"
target := absolute_path(env("CARGO_TARGET_DIR", "target"))
bin := target / "debug"
tool_path := venv / "bin:" + BINDERY_TOOLS / "bin:" + BINDERY_TOOLS / "node_modules/.bin"

export PATH := tool_path + ":" + env("PATH")

import? "guests/languages.just"

# List the recipes
help:
    @just --list --unsorted

# Bind to a service in another process and call it
demo: build (guests "guests/compute")
    "{{ bin }}/bindery" run guests/compute

# Run everything that CI runs
test: lint guests language-guests browser registry-tools
    cargo build --locked --workspace --all-targets
    tools/lint-rust-template.sh "{{ bin }}/bindery"
    tools/compat/build.py
    tools/compat/check_api.py
    cargo test --locked --workspace --no-fail-fast

# Check that what was written for a past release, or stored by one, still works
compat: tools
    cargo build --locked --workspace --all-targets
    tools/compat/build.py
    tools/compat/check_api.py
    cargo test --locked --workspace --test host compat::

# Compare the library's API with each release's by cargo-semver-checks, which is slow to install
semver-checks:
    cargo install --quiet --debug --locked --root "$BINDERY_TOOLS" cargo-semver-checks@0.51.0
    awk '/^[^#]/ { print $2 }' tests/releases.txt | \
        xargs -n 1 cargo semver-checks --package bindery --all-features --release-type minor --baseline-rev

# Install from git and from the packaged crates, and use each binary outside the checkout
check-install:
    tools/check-install.sh

# Bind, call and kill at random among 200 processes, then look for leaks
soak calls="1000000" kills="10000" seed="1": (guests "tests/guests/probe")
    BINDERY_SOAK="{{ calls }} {{ kills }} {{ seed }}" cargo test --locked --workspace --test host soak:: -- --nocapture

# Check formatting and lints
lint: tools lint-languages lint-trace-page
    shellcheck just .ci/run tools/*.sh
    ruff check --quiet --no-cache --config tools/lint/ruff.toml bench tools/compat
    ruff format --quiet --no-cache --config tools/lint/ruff.toml --diff tools/compat
    mypy --strict --no-error-summary --cache-dir /dev/null bench/guests/python tools/compat
    cargo fmt --all --check
    cargo fmt --check --manifest-path fuzz/Cargo.toml
    cargo fmt --all --check --manifest-path guests/Cargo.toml
    cargo clippy --locked --workspace --all-targets --features measure -- -D warnings
    cargo clippy --locked --workspace --all-targets --release --manifest-path guests/Cargo.toml --target-dir "$BINDERY_GUEST_TARGET_DIR" -- -D warnings
    # The library as an embedder gets it, without its optional features.
    cargo clippy --locked --package bindery -- -D warnings
    RUSTDOCFLAGS="-D warnings" cargo doc --locked --no-deps --document-private-items --package bindery --all-features
    # Naming a libFuzzer spares its build, and clippy links nothing.
    CUSTOM_LIBFUZZER_PATH=/dev/null cargo clippy --locked --all-targets --manifest-path fuzz/Cargo.toml -- -D warnings

# With `--examples` cargo picks the same features as for tests, so wasmtime is built only once.
[doc("Build the `bindery` command")]
build:
    cargo build --locked --workspace --bins --examples

# Build the Rust guests under a folder, each beside its bindery.toml
guests folder=".":
    tools/build-guests.sh {{ quote(folder) }}

# Fuzz the readers of parcels and of the wire format, for this many seconds each
fuzz seconds="120":
    cargo install --quiet --debug --locked --root "$BINDERY_TOOLS" cargo-fuzz@0.13.2
    for target in $(cargo fuzz list); do cargo fuzz run --sanitizer none --debug-assertions -O "$target" -- -max_total_time={{ quote(seconds) }} -timeout=5 -max_len=1024 -len_control=0; done

# Install the pinned tools
tools:
    #!/usr/bin/env bash
    set -euo pipefail
    venv={{ quote(venv) }}
    cmp -s tools/requirements.txt "$venv/requirements.txt" && exit
    "$venv/bin/pip" install -q --disable-pip-version-check -r tools/requirements.txt
    # The wheel ships this file without its executable bit.
    chmod +x "$venv"/lib/python*/site-packages/wasmtime_cli/wasmtime
    cp tools/requirements.txt "$venv/requirements.txt"

# Install Debian's Chromium for the tests of the trace page, unless it is on PATH or in $CHROMIUM
browser:
    #!/usr/bin/env bash
    set -euo pipefail
    command -v "${CHROMIUM:-chromium}" >/dev/null && exit
    if [ -n "${CHROMIUM:-}" ] || ! command -v apt-get >/dev/null; then
        echo "Install Chromium or Chrome, and set CHROMIUM to its path." >&2
        exit 1
    fi
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install -y --no-install-recommends chromium fonts-dejavu-core >/dev/null

# Install a registry server, oras and cosign, for the tests of push and pull
registry-tools:
    @tools/install-registry-tools.sh

# Lint and type-check the script of the trace page
lint-trace-page: language-tools
    @tools/lint-trace-page.sh

# Print the exports that put the tools and `bindery` on PATH: eval "$(./just env)"
env: tools language-tools
    #!/usr/bin/env bash
    set -euo pipefail
    rustc="$(tools/guest-rustc.sh)"
    printf 'export PATH=%q:%q:"$PATH"\n' {{ quote(bin + ":" + tool_path) }} "$(dirname "$rustc")"
    printf 'export WASI_ADAPTER=%q\n' "$WASI_ADAPTER"

# Measure Bindery beside its peers. Name groups to run only those
bench *args: bench-guests
    cargo build --locked --release --workspace --bins --features measure
    RUST_BACKTRACE=0 EXTISM_LIBRARY="$(echo "{{ venv }}"/lib/python*/site-packages/extism_sys/libextism_sys.so)" \
        "{{ target }}/release/bindery-bench" {{ args }}

[private]
[working-directory("bench/guests")]
bench-guests: language-tools (guests "bench")
    pip install -q --disable-pip-version-check -r ../requirements.txt
    wasm-tools compose client.wasm -d server.wasm -o composed.wasm
    cd python && { [ adder.wasm -nt app.py ] || componentize-py -d adder.wit -w adder componentize app -o adder.wasm; }

# Drive the manager with random histories, and check its invariants after every step
simulate steps="10000000":
    BINDERY_SIM_STEPS={{ quote(steps) }} CARGO_PROFILE_RELEASE_OVERFLOW_CHECKS=true cargo test --locked --release -p bindery-manager --lib --target-dir target/simulate -- --nocapture
