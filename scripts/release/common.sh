# shellcheck shell=bash disable=SC2034
# What the release scripts share.

repository=${GH_REPO:-RemoteMedia-SDK/llama-cpp}

version_in() {
    sed -n 's/^version *= *"\([^"]*\)".*/\1/p' "$root/$1" | head -n 1
}

# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../common.sh"
