#!/usr/bin/env bash
# Lints and type-checks the script of the trace page.
set -euo pipefail

root="$(cd "$(dirname "$0")/.." && pwd)"
tools="${BINDERY_TOOLS:?run this through ./just lint-trace-page}"
cd "$root/host/cli/src/host/trace/page"
NODE_PATH="$tools/node_modules" eslint --config "$root/tools/lint/eslint.config.cjs" --max-warnings 0 \
    --global document,window,location,matchMedia,Element,ResizeObserver .
tsc --project jsconfig.json
