name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions:
  contents: read

concurrency:
  group: release-${{ github.ref }}

defaults:
  run:
    shell: bash

env:
  # The loader fetches its CUDA libraries from this repository's release.
  GH_REPO: ${{ github.repository }}

jobs:
  build:
    name: ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 360
    strategy:
      fail-fast: false
      matrix:
        include:
          # The runner's glibc is the oldest that the release will load on.
          - platform: x86_64-linux
            runner: ubuntu-22.04
            cuda: true
          - platform: aarch64-linux
            runner: ubuntu-24.04-arm
          # The manifest also lists this one as aarch64-darwin.
          - platform: aarch64-macos
            runner: macos-15
          - platform: x86_64-windows
            runner: windows-2022
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install Rust
        run: |
          version=$(sed -n 's/^rust-version = "\([^"]*\)".*/\1/p' Cargo.toml)
          rustup toolchain install "$version" --profile minimal
          rustup default "$version"
      - name: Install the build tools
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update -q
          sudo apt-get install -qy --no-install-recommends clang cmake libclang-dev
      - name: Install micromamba, for the Vulkan shader compiler
        if: runner.os == 'Linux'
        uses: mamba-org/setup-micromamba@v2
      - name: Use a compiler that knows every Arm variant
        if: matrix.platform == 'aarch64-linux'
        run: |
          sudo apt-get install -qy --no-install-recommends g++-14
          printf 'CC=gcc-14\nCXX=g++-14\n' >>"$GITHUB_ENV"
      - name: Build and stage
        env:
          PLATFORM: ${{ matrix.platform }}
          CUDA: ${{ matrix.cuda }}
        run: >-
          scripts/release-local.sh "$GITHUB_REF_NAME" --dry-run
          --platform "$PLATFORM" ${CUDA:+--cuda} --out dist
      - name: Open the staged file on its own
        run: |
          cargo build --release --locked --package llama-node
          mkdir alone
          find dist \( -name '*.so' -o -name '*.dylib' -o -name '*.dll' \) -exec cp {} alone \;
          target/release/llama-node doctor --plugin alone/*
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: dist/libllama-cpp-*
          compression-level: 0
          if-no-files-found: error

  # One job writes the manifest, so that no platform's entry is lost to a race.
  publish:
    needs: build
    # A platform that failed does not hold up the others; running it again adds it.
    if: ${{ !cancelled() }}
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - name: Upload the assets and the manifest
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          shopt -s nullglob
          scripts/release/publish.sh "$GITHUB_REF_NAME" dist/release-manifest.json \
            dist/*.{so,dylib,dll}
