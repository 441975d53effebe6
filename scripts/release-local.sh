#!/usr/bin/env bash
# Builds a platform's release assets and uploads them. See docs/contributing.md.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
tools=$root/scripts/release
# shellcheck source=scripts/release/common.sh
source "$tools/common.sh"
# shellcheck source=scripts/release/cross.sh
source "$tools/cross.sh"

usage() {
    cat <<'END'
usage: scripts/release-local.sh vX.Y.Z [--dry-run] [--platform P] [--cuda] [--no-vulkan] [--few-cpus] [--out DIR]

  --dry-run     only stage the assets: no git tag is needed, and no tracked file changes
  --platform P  the platform key; by default this machine's. x86-64 Debian also builds
                aarch64-linux, x86_64-windows and, with no Metal and in a dry run, aarch64-macos
  --cuda        add the CUDA back end to the companions (Linux)
  --no-vulkan   leave out the Vulkan back end, which a native Linux build otherwise has
  --few-cpus    in a dry run on x86-64 Linux, compile only this CPU's back end, the oldest and the newest
  --out DIR     where to stage the assets (default: dist/vX.Y.Z)
END
}

parse_arguments() {
    tag='' dry_run=false platform='' cuda=false vulkan=true cpus=all out=''
    while (($#)); do
        case $1 in
        --dry-run) dry_run=true ;;
        --cuda) cuda=true ;;
        --no-vulkan) vulkan=false ;;
        --few-cpus) cpus=few ;;
        --platform) platform=${2:?--platform needs a value} && shift ;;
        --out) out=${2:?--out needs a folder} && shift ;;
        -h | --help) usage && exit ;;
        -*) fail "unknown option $1; see --help" ;;
        *) [[ -z $tag ]] || fail "one tag is expected, and $1 is a second" && tag=$1 ;;
        esac
        shift
    done
    [[ -n $tag ]] || { usage >&2 && exit 2; }
    [[ $cpus == all ]] || $dry_run || fail "--few-cpus needs --dry-run: a release has every CPU back end"
    out=$(absolute "${out:-$root/dist/$tag}")
}

check_version() {
    [[ $tag =~ ^v[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.-]+)?$ ]] ||
        fail "the tag must look like v1.2.3, and $tag does not"
    local file version
    for file in Cargo.toml plugin.toml; do
        version=$(version_in "$file")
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

choose_platform() {
    local native wanted
    native=$(uname -m | sed s/arm64/aarch64/)
    case $(uname -s) in
    Linux) native+=-linux ;;
    Darwin) native+=-macos ;;
    *) fail "releases are built on Linux and macOS; x86-64 Debian builds the one for Windows" ;;
    esac
    platform=${platform:-$native}
    wanted=${platform/-darwin/-macos}
    cross='' features='' prefix=lib
    case $native:$wanted in
    "$wanted:$wanted") ;;
    x86_64-linux:aarch64-linux | x86_64-linux:x86_64-windows | x86_64-linux:aarch64-macos) cross=$wanted ;;
    *) fail "this machine builds $native; run the script on a $platform machine for that one" ;;
    esac
    case $wanted in
    *-linux) extension=so ;;
    *-windows) extension=dll prefix='' ;;
    *-macos)
        extension=dylib
        [[ -n $cross ]] || features='llama-cpp-plugin/metal'
        [[ -z $cross ]] || $dry_run || fail "Metal needs Apple's SDK, so publish $platform from a Mac"
        ;;
    esac
    ! $cuda || [[ $extension == so ]] || fail "--cuda is for Linux"
    ! $cuda || [[ -z $cross ]] || fail "--cuda cannot be cross-built"
    [[ $extension == so && -z $cross ]] || vulkan=false
}

# Cargo picks features by what is selected, so a caller that has built already can name its own
# selection, and nothing is compiled twice.
build() {
    local selection
    read -ra selection <<<"${LLAMA_CPP_CARGO_SELECTION:---package llama-cpp-plugin --package llama-cpp-loader}"
    LLAMA_CPU_VARIANT=all build_plugin --features "$features" "${selection[@]}"
}

parse_arguments "$@"
cd "$root"
check_version
choose_platform
$dry_run || check_checkout

install_build_tools
install_rust
install_release_tools
[[ -z $cross ]] || use_cross_tools "$cross"

built=$target/${CARGO_BUILD_TARGET:+$CARGO_BUILD_TARGET/}release
payload=$built/payload
name=libllama-cpp-$platform
loader=$out/$name.$extension
mkdir -p "$out"

build
add_cpu_variants "$cpus"

cuda_folder=''
if $cuda; then
    cuda_folder=${LLAMA_CPP_CUDA_DIR:-$target/cuda/out}
    if [[ -z ${LLAMA_CPP_CUDA_DIR:-} ]]; then
        step "Building the CUDA back end"
        "$tools/build-cuda.sh" "$(llama_root)/source" "$target/cuda"
    fi
fi

vulkan_folder=''
if $vulkan; then
    step "Building the Vulkan back end"
    "$tools/build-vulkan.sh" "$(llama_root)/source" "$target/vulkan"
    vulkan_folder=$target/vulkan/out
fi

step "Packing the libraries"
"$python" "$tools/pack.py" \
    --plugin "$built/${prefix}llama_cpp_plugin.$extension" --llama-root "$(llama_root)" \
    ${cuda_folder:+--cuda "$cuda_folder"} ${vulkan_folder:+--vulkan "$vulkan_folder"} \
    --payload "$payload" \
    --companions "$out/$name-companions.tar.gz" --download-folder "$repository/releases/download/$tag"

if [[ $extension == dll ]]; then
    step "Building the loader"
    LLAMA_CPP_PAYLOAD_DIR=$payload cargo build --locked --profile whole-program --package llama-cpp-loader
    built=${built%/release}/whole-program
else
    LLAMA_CPP_PAYLOAD_DIR=$payload build
fi
# Zig's linker keeps all dead code, and its file is never published.
[[ $cross == *-macos ]] && any_size=--any-size || any_size=''
"$python" "$tools/stage.py" "$built/${prefix}llama_cpp_loader.$extension" "$loader" ${any_size:+"$any_size"}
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
