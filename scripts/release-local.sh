#!/usr/bin/env bash
# Builds this machine's release assets and uploads them. See docs/contributing.md.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd -P)
tools=$root/scripts/release
# shellcheck source=scripts/release/common.sh
source "$tools/common.sh"
# shellcheck source=scripts/release/cross.sh
source "$tools/cross.sh"

usage() {
    cat <<'END'
usage: scripts/release-local.sh vX.Y.Z [--dry-run] [--platform P] [--cuda] [--no-vulkan] [--out DIR]

  --dry-run     only stage the assets: no git tag is needed, and no tracked file changes
  --platform P  the platform key, such as x86_64-linux; it must be this machine's,
                or aarch64-linux on x86-64 Debian
  --cuda        add the CUDA back end to the companions (Linux)
  --no-vulkan   leave out the Vulkan back end, which a native Linux build otherwise has
  --out DIR     where to stage the assets (default: dist/vX.Y.Z)
END
}

parse_arguments() {
    tag='' dry_run=false platform='' cuda=false vulkan=true out=''
    while (($#)); do
        case $1 in
        --dry-run) dry_run=true ;;
        --cuda) cuda=true ;;
        --no-vulkan) vulkan=false ;;
        --platform) platform=${2:?--platform needs a value} && shift ;;
        --out) out=${2:?--out needs a folder} && shift ;;
        -h | --help) usage && exit ;;
        -*) fail "unknown option $1; see --help" ;;
        *) [[ -z $tag ]] || fail "one tag is expected, and $1 is a second" && tag=$1 ;;
        esac
        shift
    done
    [[ -n $tag ]] || { usage >&2 && exit 2; }
    out=${out:-$root/dist/$tag}
    [[ $out == /* || $out == ?:* ]] || out=$PWD/$out
}

check_version() {
    [[ $tag =~ ^v[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.-]+)?$ ]] ||
        fail "the tag must look like v1.2.3, and $tag does not"
    local file version
    for file in Cargo.toml plugin.toml; do
        version=$(sed -n 's/^version *= *"\([^"]*\)".*/\1/p' "$file" | head -n 1)
        [[ v$version == "$tag" ]] || fail "the tag is $tag, but $file has version $version"
    done
}

check_checkout() {
    local tagged
    tagged=$(git rev-parse --quiet --verify "refs/tags/$tag^{commit}") ||
        fail "there is no git tag $tag; create and push it, or use --dry-run"
    # The manifest of a platform that was released earlier may have been committed since.
    git diff --quiet "$tagged" -- . ':!release-manifest.json' ||
        fail "the checkout differs from the tag $tag"
    command -v gh >/dev/null || fail "uploading needs GitHub's gh; install it, or use --dry-run"
}

detect_platform() {
    local triple native
    triple=$(rustc -vV | sed -n 's/^host: //p')
    prefix=lib features=''
    case $triple in
    *-linux-gnu) os=linux extension=so ;;
    *-apple-darwin) os=macos extension=dylib features=llama-cpp-plugin/metal ;;
    *-windows-msvc) os=windows extension=dll prefix='' ;;
    *) fail "there is no release platform for $triple" ;;
    esac
    native=${triple%%-*}-$os
    platform=${platform:-$native}
    ! $cuda || [[ $os == linux ]] || fail "--cuda is for Linux"
    [[ $os == linux ]] || vulkan=false
    if [[ $native == x86_64-linux && $platform == aarch64-linux ]]; then
        ! $cuda || fail "--cuda cannot be cross-built"
        vulkan=false
        install_cross_tools
        use_cross_tools
    elif [[ ${platform/-darwin/-macos} != "$native" ]]; then
        fail "this machine builds $native; run the script on a $platform machine for that one"
    fi
    if $vulkan && ! conda_tool >/dev/null; then
        echo "warning: Vulkan is left out, since its shader compiler needs micromamba, mamba or conda" >&2
        vulkan=false
    fi
}

# Renaming symbols takes patchelf 0.18, which is newer than some distributions have.
find_patchelf() {
    local own=$work/patchelf/bin/patchelf candidate
    for candidate in patchelf "${LLAMA_CPP_DEV_CACHE:-$HOME/.cache/llama-cpp-plugin}/venv/bin/patchelf" "$own"; do
        if [[ $("$candidate" --help 2>&1) == *--rename-dynamic-symbols* ]]; then
            export PATCHELF=$candidate
            return
        fi
    done
    step "Installing patchelf from PyPI"
    "$python" -m pip install --quiet --upgrade --target "$work/patchelf" 'patchelf>=0.18'
    export PATCHELF=$own
}

# Cargo picks features by what is selected, so a caller that has built already can name its own
# selection, and nothing is compiled twice.
build() {
    local selection
    read -ra selection <<<"${LLAMA_CPP_CARGO_SELECTION:---package llama-cpp-plugin $*}"
    LLAMA_CPU_VARIANT=all cargo build --release --locked --features "$features" "${selection[@]}"
}

parse_arguments "$@"
cd "$root"
check_version
detect_platform
$dry_run || check_checkout

target=${CARGO_TARGET_DIR:-target}
mkdir -p "$out" "$target/release-work"
work=$(cd "$target/release-work" && pwd -P)
built=$target/${CARGO_BUILD_TARGET:+$CARGO_BUILD_TARGET/}release
name=libllama-cpp-$platform
loader=$out/$name.$extension
companions=$out/$name-companions.tar.gz
[[ $os != linux ]] || find_patchelf

step "Building the plugin"
build
llama_root=$(<"$built/llama-cpp-root.txt")

cuda_folder=''
if $cuda; then
    cuda_folder=${LLAMA_CPP_CUDA_DIR:-$target/cuda/out}
    if [[ -z ${LLAMA_CPP_CUDA_DIR:-} ]]; then
        step "Building the CUDA back end"
        "$tools/build-cuda.sh" "$llama_root/source" "$target/cuda"
    fi
fi

vulkan_folder=''
if $vulkan; then
    step "Building the Vulkan back end"
    "$tools/build-vulkan.sh" "$llama_root/source" "$target/vulkan"
    vulkan_folder=$target/vulkan/out
fi

step "Packing the libraries"
"$python" "$tools/pack.py" \
    --plugin "$built/${prefix}llama_cpp_plugin.$extension" --llama-root "$llama_root" \
    ${cuda_folder:+--cuda "$cuda_folder"} ${vulkan_folder:+--vulkan "$vulkan_folder"} \
    --payload "$work/payload" \
    --companions "$companions" --download-folder "$repository/releases/download/$tag"

step "Building the loader"
LLAMA_CPP_PAYLOAD_DIR=$work/payload build --package llama-cpp-loader
"$python" "$tools/stage.py" "$built/${prefix}llama_cpp_loader.$extension" "$loader"
"$python" "$tools/manifest.py" "$tag" "$out/release-manifest.json" \
    --keep release-manifest.json "$out/release-manifest.json" --add "$loader"

if $dry_run; then
    step "Staged in $out; nothing was uploaded"
    ls -l "$out"
else
    "$tools/publish.sh" "$tag" "$out/release-manifest.json" "$loader"
    cp "$out/release-manifest.json" release-manifest.json
    step "Released $platform. Commit release-manifest.json."
fi
