# shellcheck shell=bash
# Set-up steps for the other scripts to source. Each returns at once when its work is done.

# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

install_build_tools() {
    install_packages build-essential ca-certificates clang cmake curl git libclang-dev \
        pkg-config python3 python3-venv xz-utils
}

install_rust() {
    command -v cargo >/dev/null || PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
    if ! command -v cargo >/dev/null; then
        step "Installing Rust with rustup"
        curl --proto '=https' --tlsv1.2 -fsS https://sh.rustup.rs | sh -s -- -y --no-modify-path
    fi
    local needed present
    needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
    present=$(rustc --version | cut -d ' ' -f 2)
    printf '%s\n' "$needed" "$present" | sort -V -C ||
        fail "Rust $needed or later is needed, and this is $present; run: rustup update"
}

# install_host demo|voice|bench|test: the RemoteMedia host and the named set of packages, for `$python`.
install_host() {
    make_venv "$cache/venv" "$root/scripts/requirements/$1.txt"

    local site shim=$cache/venv/glibc-shim.so
    "$python" -c 'import ctypes; ctypes.CDLL(None).__isoc23_strtol' 2>/dev/null && return
    step "Adapting the host to this system's older glibc"
    cc -shared -fPIC -O2 -o "$shim" "$root/scripts/glibc-shim.c"
    # Python runs this line at every start, so no caller needs LD_PRELOAD.
    site=$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    echo 'import ctypes, sys; ctypes.CDLL(sys.prefix + "/glibc-shim.so", ctypes.RTLD_GLOBAL)' \
        >"$site/glibc-shim.pth"
}

# The best of ggml's CPU back ends for this processor, or "all" if it is not a recent x86-64 one.
native_cpu_variant() {
    local variant needs flag flags
    flags=$(grep -m 1 '^flags' /proc/cpuinfo 2>/dev/null) || true
    while read -r variant needs; do
        for flag in avx2 bmi2 f16c fma $needs; do
            [[ "$flags " == *" $flag "* ]] || continue 2
        done
        echo "$variant"
        return
    done <<'END'
sapphirerapids avx512bw avx512vbmi avx512_vnni avx512_bf16 amx_int8
zen4 avx512bw avx512vbmi avx512_vnni avx512_bf16
cooperlake avx512bw avx512_vnni avx512_bf16
icelake avx512bw avx512vbmi avx512_vnni
cascadelake avx512bw avx512_vnni
cannonlake avx512bw avx512vbmi
skylakex avx512bw
alderlake avx_vnni
haswell
END
    echo all
}

# The scripts' builds leave out the other processors' back ends; see cmake/build-once.sh.
PLUGIN_THIS_CPU=${LLAMA_CPU_VARIANT:-$(native_cpu_variant)}
export PLUGIN_THIS_CPU

# Reads CMake's output, and prints a line for each new percentage at which it compiles.
show_llama_progress() {
    local line last=''
    while read -r line; do
        [[ $line =~ ^\[\ *([0-9]+)%\]\ Building && ${BASH_REMATCH[1]} != "$last" ]] || continue
        last=${BASH_REMATCH[1]}
        printf '%12s llama.cpp: %s%%, after %d min %02d s\n' \
            Compiling "$last" $((SECONDS / 60)) $((SECONDS % 60)) >&2
    done
}

# build_plugin CARGO_OPTION...
build_plugin() {
    step "Building the plugin (the first build compiles llama.cpp too)"
    local log status=0
    log=$(mktemp)
    # Only Linux has this tail, and the script that writes the log.
    tail --pid=$$ --follow "$log" 2>/dev/null > >(show_llama_progress) &
    (cd "$root" && PLUGIN_BUILD_LOG=$log cargo build --release --locked "$@") || status=$?
    kill $! 2>/dev/null || true
    rm "$log"
    return "$status"
}

llama_root() {
    cat "$target/${CARGO_BUILD_TARGET:+$CARGO_BUILD_TARGET/}release/llama-cpp-root.txt"
}

build_llama_targets() {
    flock "$(llama_root)/lock" cmake --build "$(llama_root)/tree" --parallel "$(nproc)" --target "$@" |
        { grep Building || true; }
}

# add_cpu_variants all|few: adds back ends to a build for this processor alone. Going through Cargo
# would compile the plugin again. "few" are the oldest and the newest, which is enough to test the choice.
add_cpu_variants() {
    local llama variants=all backend folder
    llama=$(llama_root)
    [[ -d $llama/tree && ${PLUGIN_THIS_CPU:-all} != all ]] || return 0
    [[ $1 == all ]] || variants=$PLUGIN_THIS_CPU,x64,sapphirerapids
    step "Building other processors' back ends"
    grep -qE "^LLAMA_CPU_VARIANT:.*=(all|$variants)$" "$llama/tree/CMakeCache.txt" ||
        flock "$llama/lock" cmake -DLLAMA_CPU_VARIANT="$variants" "$llama/tree" >/dev/null 2>&1 ||
        fail "cannot configure $llama/tree"
    build_llama_targets install
    for backend in "$llama"/bin/libggml-cpu-*.so; do
        for folder in "$target/release" "$target/release/deps"; do
            cmp --silent "$backend" "$folder/${backend##*/}" || cp --remove-destination "$backend" "$folder"
        done
    done
}

# build_llama_tools NAME...: llama.cpp's own programs, from the source that the plugin links.
build_llama_tools() {
    local llama tool
    llama=$(llama_root)
    step "Building $*"
    build_llama_targets "$@"
    for tool; do
        ln -sf "../tree/bin/$tool" "$llama/bin/$tool"
    done
}

# make_assets --all | NAME...
make_assets() {
    step "Preparing models in $cache"
    PYTHONPATH=$root/scripts "$python" -m assets "$@"
}
