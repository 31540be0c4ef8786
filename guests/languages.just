# The guests in Python, JavaScript, C and Go, and their tools.

# Makes a component of a WASI preview 1 module. `bindery new` gives each package a copy of its own.
export WASI_ADAPTER := BINDERY_TOOLS / "node_modules/@bytecodealliance/jco/lib/wasi_snapshot_preview1.reactor.wasm"

# Install the pinned tools for Python, JavaScript, C and Go
language-tools: tools
    @tools/install-languages.sh

# Build the relay example in Python, JavaScript, C and Go, and the tests' guests in those languages
language-guests: language-tools
    #!/usr/bin/env bash
    set -euo pipefail
    for package in guests/relay/{python,js,c,go} tests/guests/sdk-{python,c,go}; do
        changed="$(git ls-files -z --cached --others --exclude-standard "$package" tools/{requirements-languages.txt,package-lock.json} |
            xargs -0 sh -c 'find -L "$@" -type f -newer "$0" 2>&1 || true' "$package/app.wasm")"
        [ -n "$changed" ] || continue
        echo "building $package"
        command="$(python -c 'import sys, tomllib; print(tomllib.load(sys.stdin.buffer)["build"]["command"])' <"$package/bindery.toml")"
        (cd "$package" && GOPROXY=off sh -c "$command" && touch app.wasm)
    done
    cd tests/guests/python
    # jco brings the WIT of WASI. Each package must come after those that it uses.
    wasi="$BINDERY_TOOLS/node_modules/@bytecodealliance/jco/lib/wit/builtin/0.2.12"
    [ script.wasm -nt app.py ] && [ script.wasm -nt script.wit ] ||
        componentize-py --quiet "--wit-path=$wasi"/wasi-{io,clocks,random,filesystem,sockets,cli,http} \
            -d script.wit -w test:python/script componentize app -o script.wasm

# Lint and type-check the examples and templates in Python, JavaScript, C and Go
lint-languages: language-tools
    @tools/lint-languages.sh
    ruff check --quiet --no-cache --config tools/lint/ruff.toml tests/guests/python tests/guests/sdk-python/app.py
    mypy --strict --no-error-summary --cache-dir /dev/null tests/guests/python
