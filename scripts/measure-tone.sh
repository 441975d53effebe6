#!/usr/bin/env bash
# Measures how steering changes GPT-2's tone and fluency, and draws docs/tone.svg again.
# It installs PyTorch, which takes several gigabytes.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_build_tools
install_rust
install_host demo
build_plugin --lib
make_assets gpt2
make_venv "$cache/reference-venv" "$root/scripts/requirements/reference.txt"

replies=$target/tone-replies.json
step "Writing steered replies to $replies"
PYTHONPATH=$root/examples "$python" "$root/scripts/tone_study/generate.py" "$replies"
step "Scoring them"
"$cache/reference-venv/bin/python" "$root/scripts/tone_study/score.py" "$replies" "$root/docs/tone.svg"
