name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - name: Install Rust
        run: |
          version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
          rustup toolchain install "$version" --profile minimal --component clippy,rustfmt
          rustup default "$version"
      - name: Hash what steers the native build
        id: native
        run: echo "recipe=$(.ci/native-recipe)" >>"$GITHUB_OUTPUT"
      - name: Keep the build and the downloads
        uses: actions/cache@v4
        with:
          path: |
            ~/.cache/huggingface/hub
            ~/.cache/llama-cpp-plugin/downloads
            ~/.cache/llama-cpp-plugin/target
            ~/.cargo/registry
          key: ci-${{ steps.native.outputs.recipe }}-${{ hashFiles('Cargo.lock') }}
          restore-keys: ci-${{ steps.native.outputs.recipe }}-
      - name: Lint and test
        run: bash .ci/run
