#!/usr/bin/env bash
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

usage() {
    cat <<'EOF'
usage: scripts/demo.sh [--model FILE] [--voice [--input WAV | --microphone] [--output WAV]]
       scripts/demo.sh --tour

Builds the plugin, installs the RemoteMedia host and chats with SmolLM2-360M-Instruct.

  --model FILE  use this GGUF file, or hf:owner/repo:QUANT, instead
  --voice       run a voice agent on SmolLM2-1.7B; by default a synthesised caller talks to it
  --input WAV   what the user says
  --microphone  talk to it yourself, and hear it on the speakers
  --output WAV  where the agent's speech goes
  --tour        show embeddings, taps and steering, on GPT-2 and all-MiniLM-L6-v2
EOF
}

refuse() {
    usage >&2
    exit 2
}

demo=chat model='' sound=()
while (($#)); do
    case $1 in
    --model=* | --input=* | --output=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" && continue ;;
    --model) model=${2:?--model needs a file} && shift ;;
    --input)
        # A mistyped name should not cost a build.
        [[ -f ${2:?--input needs a file} ]] || fail "there is no file $2"
        sound+=("$1" "$2") && shift
        ;;
    --output) sound+=("$1" "${2:?--output needs a file}") && shift ;;
    --microphone) sound+=("$1") ;;
    --voice | --tour) demo=${1#--} ;;
    -h | --help) usage && exit ;;
    *) refuse ;;
    esac
    shift
done
[[ $demo == voice || ${#sound[@]} == 0 ]] || refuse
[[ $demo != tour || -z $model ]] || refuse
[[ -z $model || $model == *:* || -f ${model/#\~/$HOME} ]] || fail "there is no file $model"

host=demo assets=() opening=() default_model=smollm2-360m
if [[ $demo == voice ]]; then
    # The smallest model that chooses its tools.
    host=voice assets=(speech) default_model=smollm2-1.7b-q4_0
    [[ " ${sound[*]} " != *" --microphone "* ]] || install_packages libportaudio2
fi
if [[ $demo == tour ]]; then
    assets=(gpt2 minilm)
elif [[ -z $model ]]; then
    assets+=("$default_model")
    model=$cache/models/$default_model.gguf
    opening=(--say "Why is the sea salty?")
fi

install_build_tools
install_rust
# These mostly wait for the network, so they run beside the build, in a group that ends with it.
set -m
(
    install_host "$host"
    ((${#assets[@]} == 0)) || make_assets "${assets[@]}"
) </dev/null &
downloads=$!
set +m
trap 'kill -- "-$downloads" 2>/dev/null' EXIT
build_plugin --lib
wait "$downloads" || fail "the host or a model could not be installed; the cause is printed above"
trap - EXIT

[[ $demo != tour ]] || exec "$python" "$root/examples/tour.py"
step "Talking with $model"
[[ $demo != voice ]] || exec "$python" -u "$root/examples/voice.py" --model "$model" "${sound[@]}"
exec "$python" "$root/examples/chat.py" --model "$model" "${opening[@]}"
