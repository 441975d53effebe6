#!/usr/bin/env bash
# Checks the format of all code and runs the linters.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
cd "$root"

install_build_tools
install_packages shellcheck
install_rust
install_host test
if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
    rustup component add clippy rustfmt
fi

step "shellcheck"
git ls-files -z '*.sh' .ci | xargs -0 shellcheck --external-sources

step "actionlint"
conda_install "$cache/actionlint" actionlint
"$cache/actionlint/bin/actionlint"

step "ruff"
"$python" -m ruff format --check
"$python" -m ruff check

step "mypy"
git ls-files -z '*.py' ':!tests' | xargs -0 "$python" -m mypy

step "rustfmt"
cargo fmt --all --check
# rustfmt does not find modules that a macro declares.
rustfmt --check --edition 2024 crates/chat/src/formats/*.rs
cargo fmt --check --manifest-path fuzz/Cargo.toml

step "clippy (the first run compiles llama.cpp)"
cargo clippy --release --locked --workspace --all-targets -- -D warnings
