#!/usr/bin/env bash
# Uploads staged platforms to a GitHub release, and adds them to its manifest.
#
#   publish.sh TAG MANIFEST LOADER...
#
# Each LOADER has its companions and checksums beside it. MANIFEST receives what was published.
set -euo pipefail

tools=$(cd "$(dirname "$0")" && pwd -P)
# shellcheck source=scripts/release/common.sh
source "$tools/common.sh"

(($# >= 3)) || fail "usage: $0 TAG MANIFEST LOADER..."
tag=$1 manifest=$2
shift 2

release() {
    gh release "$1" "$tag" --repo "$repository" "${@:2}"
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
published=$scratch/release-manifest.json

# If the release exists and `view` failed for another reason, `create` fails too.
assets=$(release view --json assets --jq '.assets[].name') ||
    release create --verify-tag --title "$tag" --generate-notes
if grep -qx release-manifest.json <<<"$assets"; then
    release download --pattern release-manifest.json --dir "$scratch"
fi
python3 "$tools/manifest.py" "$tag" "$published" --keep "$manifest" "$published" --add "$@"

for loader; do
    step "Uploading $(basename "$loader")"
    companions=${loader%.*}-companions.tar.gz
    release upload --clobber "$companions" "$companions.sha256" "$loader" "$loader.sha256"
done
# Last, so that it never names a file that is not there yet.
release upload --clobber "$published"
cp "$published" "$manifest"
