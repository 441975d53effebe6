# shellcheck shell=bash disable=SC2034
# What the release scripts share.

repository=${GH_REPO:-RemoteMedia-SDK/llama-cpp}

# On Windows `python3` is often only a link to the store.
python=python3
"$python" -c '' 2>/dev/null || python=python

# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../common.sh"
