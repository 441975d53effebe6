#!/usr/bin/env bash
# Runs the soak test in the real host. `--help` lists its options.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_build_tools
install_rust
install_host demo
build_plugin --lib
make_assets tiny-llama

step "Soaking"
PYTHONPATH=$root/examples exec "$python" "$root/tests/host/soak.py" "$@"
