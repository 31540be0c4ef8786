#!/bin/sh
# Generates imports/ and exports/wit_exports/ from wit/, and builds app.wasm. Run it in the package's folder.
set -eu

# Go ignores a folder whose name starts with an underscore.
bindings=build/_bindings
rm -rf "$bindings" imports exports/wit_exports
mkdir -p build exports
wit-bindgen go wit --world app --pkg-name app --generate-stubs --format=false --quiet \
    --out-dir "$bindings" 2>build/bindings.log || { cat build/bindings.log >&2; exit 1; }
mv "$bindings/imports" imports
mv "$bindings/exports/wit_exports" exports/wit_exports
GOWORK=off GOOS='' GOARCH='' go run ./sdk/glue "$bindings/exports"

# The bindings need one module. If cargo installed wit-bindgen, it left a copy that needs no network.
version=$(wit-bindgen --version | cut -d ' ' -f 2)
set -- "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/wit-bindgen-go-"$version"/src/pkg
if [ -d "$1" ]; then
    [ -e go.work ] || GOWORK="$PWD/go.work" go work init .
    go work edit -replace "go.bytecodealliance.org/pkg=$1"
else
    [ ! -e go.work ] || go work edit -dropreplace go.bytecodealliance.org/pkg
    go mod tidy
fi

GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -buildvcs=false -ldflags=-checklinkname=0 -o build/core.wasm
wasm-tools component embed wit --world app build/core.wasm -o build/embedded.wasm
wasm-tools component new build/embedded.wasm -o app.wasm \
    --adapt "${ADAPTER:-wasi_snapshot_preview1.reactor.wasm}"
