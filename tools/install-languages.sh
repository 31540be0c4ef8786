#!/usr/bin/env bash
# Installs the pinned tools for guests in Python, JavaScript, C and Go into $BINDERY_TOOLS.
set -euo pipefail

cd "$(dirname "$0")"
tools="${BINDERY_TOOLS:?run this through ./just language-tools}"
wit_bindgen=0.63.0

from_pypi() {
    cmp -s requirements-languages.txt "$tools/venv/requirements-languages.txt" && return
    "$tools/venv/bin/pip" install -q --disable-pip-version-check -r requirements-languages.txt
    cp requirements-languages.txt "$tools/venv/"
}

from_npm() {
    cmp -s package-lock.json "$tools/node_modules/installed-lock.json" && return
    cp package.json package-lock.json "$tools/"
    (cd "$tools" && npm ci --loglevel error --ignore-scripts --no-audit --no-fund)
    cp package-lock.json "$tools/node_modules/installed-lock.json"
}

from_crates_io() {
    if [[ "$("$tools/bin/wit-bindgen" --version 2>/dev/null)" != "wit-bindgen-cli $wit_bindgen"* ]]; then
        CARGO_PROFILE_DEV_DEBUG=false cargo install --quiet --locked --debug --root "$tools" \
            wit-bindgen-cli --version "$wit_bindgen" --no-default-features --features c,go
    fi
    # Go guests take a module from this crate's source, which cargo may since have cleaned away.
    compgen -G "${CARGO_HOME:-$HOME/.cargo}/registry/src/*/wit-bindgen-go-$wit_bindgen" >/dev/null ||
        cargo info --quiet "wit-bindgen-go@$wit_bindgen" >/dev/null
}

# Standard output stays empty, for `eval "$(./just env)"`.
exec >&2
from_pypi &
pypi=$!
from_npm &
npm=$!
from_crates_io &
status=0
for install in $pypi $npm $!; do
    wait "$install" || status=1
done
[ "$status" -eq 0 ]
