#!/usr/bin/env bash
# Makes tests/fixtures/reference/clients.json again. Run scripts/test.sh once before, for the assets.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

"$root/scripts/build-peer.sh"
make_venv "$cache/clients-venv" "$root/scripts/requirements/clients.txt"
step "Recording the requests, and llama-server's prompts for them"
"$cache/clients-venv/bin/python" "$root/tests/conversation/record_clients.py" \
    "$cache" "$root/tests/fixtures/reference/clients.json"
