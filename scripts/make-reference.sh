#!/usr/bin/env bash
# Makes tests/fixtures/reference again. It installs PyTorch, which takes several gigabytes.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_packages ca-certificates python3 python3-venv
make_venv "$cache/reference-venv" "$root/scripts/requirements/reference.txt"
step "Computing the reference values"
"$cache/reference-venv/bin/python" "$root/scripts/make_reference.py"
