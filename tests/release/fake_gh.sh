#!/usr/bin/env bash
# Stands in for `gh release VERB TAG --repo REPO ...`. The release is the folder $FAKE_RELEASE.
set -euo pipefail

verb=$2
shift 5
case $verb in
view) ls "$FAKE_RELEASE" ;;
create) mkdir "$FAKE_RELEASE" ;;
download) cp "$FAKE_RELEASE/$2" "$4" ;;
upload)
    cp "${@:2}" "$FAKE_RELEASE"
    basename --multiple "${@:2}" >>"$FAKE_RELEASE.log"
    ;;
*) exit 2 ;;
esac
