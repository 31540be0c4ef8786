#!/usr/bin/env bash
# Lints and type-checks the examples and templates in Python, JavaScript, C and Go.
#
#     lint-languages.sh [LANGUAGE]...
#
# Each package is checked in a copy, beside its generated bindings, which are not checked themselves.
set -euo pipefail

root="$(cd "$(dirname "$0")/.." && pwd)"
tools="${BINDERY_TOOLS:?run this through ./just lint-languages}"
config="$root/tools/lint"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT

lint_python() {
    ruff check --quiet --no-cache --config "$config/ruff.toml" .
    ruff format --quiet --no-cache --config "$config/ruff.toml" --diff .
    componentize-py --quiet -d wit -w app bindings bindings
    # Only async functions need these files, whose syntax is too new for Python 3.11.
    rm -r bindings/componentize_py_async_support
    MYPYPATH=bindings mypy --strict --follow-imports silent --no-error-summary \
        --cache-dir "$scratch/mypy" ./*.py bindery_sdk
}

lint_js() {
    NODE_PATH="$tools/node_modules" eslint --config "$config/eslint.config.cjs" --max-warnings 0 .
    jco guest-types wit -n app -o bindings --quiet
    tsc --project jsconfig.json
}

lint_c() {
    local ours=(./*.c)
    # The SDK is the same in every package, so it is checked with the first.
    if [ ! -e "$scratch/sdk-c-checked" ]; then
        touch "$scratch/sdk-c-checked"
        ours+=(sdk/*.c)
    fi
    clang-format --style "file:$config/clang-format.yaml" --dry-run --Werror \
        "${ours[@]}" sdk/*.h "$root"/tests/guests/sdk-c/*.[ch]
    make -s ADAPTER="$WASI_ADAPTER" CC='python-zig cc -Werror'
    clang-tidy --quiet --config-file "$config/clang-tidy.yaml" "${ours[@]}" -- -std=c23 -isystem build
}

lint_go() {
    export GOPROXY=off
    "$(go env GOROOT)/bin/gofmt" -d .
    shellcheck sdk/build.sh
    ADAPTER="$WASI_ADAPTER" sh sdk/build.sh
    GOOS=wasip1 GOARCH=wasm go vet . ./sdk ./sdk/heap
    go vet ./sdk/glue
}

[ $# -gt 0 ] || set -- python js c go
for language; do
    for part in both service client; do
        echo "linting the template $language/$part"
        "$root/tools/assemble-template.sh" "$language" "$part" "$scratch/$language-$part"
        cd "$scratch/$language-$part"
        "lint_$language"
    done
    echo "linting guests/relay/$language"
    mkdir "$scratch/$language"
    cd "$root/guests/relay/$language"
    git ls-files -z --cached --others --exclude-standard |
        tar --null --files-from - --dereference -cf - | tar -xf - -C "$scratch/$language"
    cd "$scratch/$language"
    "lint_$language"
done
