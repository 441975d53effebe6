# shellcheck shell=bash disable=SC2034
# What the release scripts share.

repository=${GH_REPO:-RemoteMedia-SDK/llama-cpp}

# On Windows `python3` is often only a link to the store.
python=python3
"$python" -c '' 2>/dev/null || python=python

step() {
    printf '\n==> %s\n' "$*" >&2
}

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}
