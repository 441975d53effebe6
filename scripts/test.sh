#!/usr/bin/env bash
# Sets everything up, then runs the Rust tests and the Python ones.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
cd "$root"

install_build_tools
install_packages mesa-vulkan-drivers
install_rust
install_host test
# The same selection as `cargo test` makes below, so that nothing is compiled twice.
build_plugin --workspace --lib --bins --tests
add_cpu_variants few
build_llama_tools ggml-rpc-server llama-{completion,gguf-split,mtmd-cli,quantize,tokenize}
step "Building the Vulkan back end"
scripts/release/build-vulkan.sh "$(llama_root)/source" "$target/vulkan"
make_assets --all

PATH=$cache/venv/bin:$PATH

failed=()
log=$target/rust-tests.log
step "Running the Rust tests"
cargo test --release --locked --workspace --no-fail-fast 2>&1 | tee "$log" || failed+=("cargo test")
step "Running the tests of the host, the command line, the manual and releases"
"$python" -m pytest || failed+=(pytest)

if [[ ${failed[0]:-} == "cargo test" ]]; then
    step "The Rust tests that failed, from $log"
    sed -n -e '/^failures:$/,/^test result/p' -e '/^error/,/^$/p' "$log" | tail -n 100 | cut -c -300 >&2
fi
((${#failed[@]} == 0)) || fail "tests failed in: ${failed[*]}"
step "All tests passed"
