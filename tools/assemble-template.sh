#!/usr/bin/env bash
# Puts a template together as `bindery new` does, so that it can be linted before that is built.
#
#     assemble-template.sh LANGUAGE both|service|client FOLDER
set -euo pipefail

root="$(cd "$(dirname "$0")/.." && pwd)"
templates="$root/host/cli/templates"
language=$1 part=$2 folder=$3

mkdir -p "$folder/wit/deps"
cp -rL "$templates/shared/$part/." "$templates/$language/$part/." "$templates/$language/common/." "$folder"
cat "$templates/shared/$part/bindery.toml" >>"$folder/bindery.toml"
cp -r "$root/wit" "$folder/wit/deps/bindery-os"
grep -rlZ '{{' "$folder" | xargs -0 sed -i 's/{{name}}/com.example.calc/; s/{{ident}}/calc/'
case $language in
c | go) cp "${WASI_ADAPTER:?}" "$folder" ;;
esac
