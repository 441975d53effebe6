#!/usr/bin/env bash
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

usage() {
    cat <<'EOF'
usage: scripts/demo.sh [--model FILE]

Builds the plugin, installs the RemoteMedia host and runs the manifests in examples/ on GPT-2
and all-MiniLM-L6-v2.

  --model FILE  chat with this GGUF file, or hf:owner/repo:QUANT, instead
EOF
}

model=
case $#:${1:-} in
0:) ;;
1:--model=?*) model=${1#*=} ;;
2:--model) model=${2:?--model needs a file} ;;
1:-h | 1:--help) usage && exit ;;
*) usage >&2 && exit 2 ;;
esac
# A mistyped name should not cost a build.
[[ -z $model || $model == *:* || -f ${model/#\~/$HOME} ]] || fail "there is no file $model"

install_build_tools
install_rust
install_host demo
build_plugin --lib

if [[ -n $model ]]; then
    step "Chatting with $model"
    exec "$python" "$root/examples/chat.py" --model "$model"
fi
make_assets gpt2 minilm
exec "$python" "$root/examples/tour.py"
